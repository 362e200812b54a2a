"""The NumPy backend for exact sizes. It has the law of kernels/exact/, but not its bits."""
