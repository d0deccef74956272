"""pandas objects, and the other arrays that have a meaning of their own."""
