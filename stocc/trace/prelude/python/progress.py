"""A progress bar that shows nothing."""


class ProgressBar:
    def __init__(self, iterable=None, *args, **options):
        self.iterable = iterable

    def __iter__(self):
        yield from self.iterable

    def __len__(self):
        return len(self.iterable)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        return False

    def update(self, *args, **options):
        pass

    close = refresh = reset = clear = write = update
    set_description = set_description_str = set_postfix = set_postfix_str = update
