"""Parts of Python and its libraries, written in the Python that stocc compiles.

This code is traced like the user's, and never run. Its errors belong to the user's line.
"""
