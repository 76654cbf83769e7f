"""What is being compiled now. It stands apart from `jit.py`, so that it can be read without importing Numba."""

KERNELS: set[int] = set()  # those that were not in the cache, until they are
