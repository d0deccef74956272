"""Parts of Python and its libraries, written in the Python that stocc compiles.

This code is traced like the user's, and never run. Its errors belong to the user's line.

A class names in `stands_for` the one that it replaces. If it has `hidden`, the user's code cannot
read those fields, and can set attributes only through its `assign_attribute`.
"""
