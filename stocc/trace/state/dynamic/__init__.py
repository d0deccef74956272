"""Lists and arrays whose length is only known when the kernel runs, held in growable arrays.

Nothing here is used unless tracing with fixed sizes has failed; see `hints.DYNAMIC`.
"""
