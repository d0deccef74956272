"""IR to machine code. It knows no estimator and no law.

`schedule` wraps a program in its loop over samples, `loops` turns arrays into loops over buffers,
`definitions` spells out the composite ops, `emit` writes LLVM's text with explicit lanes, and
`machine` compiles and loads that.
"""
