"""From loops to LLVM's text with explicit vector lanes, and from there to loaded machine code."""
