"""`functools.partial`, as an object that the kernel's heap can hold."""


class Partial:
    stands_for = "functools.partial"

    def __init__(self, func, /, *args, **keywords):
        self.func, self.args, self.pairs = func, args, tuple(keywords.items())

    keywords = property(lambda self: dict(self.pairs))

    def __call__(self, /, *args, **keywords):
        return self.func(*self.args, *args, **{**dict(self.pairs), **keywords})
