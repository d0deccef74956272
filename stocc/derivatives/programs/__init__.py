"""A plan as kernels, in each mode and at each order, and the runs that make an estimate."""
