"""Read and write files. Input is validated here, in NumPy."""
