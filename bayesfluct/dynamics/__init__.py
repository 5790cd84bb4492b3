"""Each process's mathematics and simulator, in NumPy and numba. Knows no PyMC."""
