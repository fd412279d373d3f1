"""What stands between an array and the kernels: storage, the choice of kernel, and reductions."""
