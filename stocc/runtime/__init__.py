"""Kernels to numbers: blocks, threads and moments."""
