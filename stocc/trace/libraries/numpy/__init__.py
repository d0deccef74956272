"""NumPy, and the parts of SciPy that compute on arrays."""
