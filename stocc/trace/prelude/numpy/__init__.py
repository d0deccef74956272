"""Arrays, functions and samplers of NumPy and SciPy."""
