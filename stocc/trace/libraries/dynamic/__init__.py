"""What lists and arrays of random length can do."""
