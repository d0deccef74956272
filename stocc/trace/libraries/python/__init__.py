"""Python's builtins, operators, containers, `itertools` and `math`."""
