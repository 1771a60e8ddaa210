"""Files in and out. Input is validated here, in NumPy."""
