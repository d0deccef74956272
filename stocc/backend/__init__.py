"""IR to machine code. It knows no estimator and no law. `kernel` has the steps in order."""
