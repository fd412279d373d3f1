"""The methods. All but AdamW differ only in how they form the matrix B of a `QuadraticModel`."""
