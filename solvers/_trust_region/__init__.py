"""The safeguard: exact scaling, a trust region, and a shift where the linear precision fails."""
