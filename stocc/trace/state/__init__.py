"""The first floor: the values that the traced program holds, its heap, and the recording."""
