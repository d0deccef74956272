"""IR to IR: the analyses, the simplifier, and the estimators."""
