"""The top floor: a handler for each function of a library that can take traced values."""
