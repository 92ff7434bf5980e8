"""The stages of kernels/ in NumPy, file for file: the reference that the other backends are tested against."""
