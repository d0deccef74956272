"""The probability laws: for each, a sampler written in the IR and a rule for how its draws move."""
