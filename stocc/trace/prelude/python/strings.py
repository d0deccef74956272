"""Text whose letters are drawn, as a list of their codes."""

from stocc.trace.prelude.primitives import hashed_on, is_a, is_fixed, spelt, stop


def codes(text):
    if is_a(text, String):
        return text.codes
    if not isinstance(text, str):
        raise TypeError("this must be text")
    return [ord(letter) for letter in text] if is_fixed(text) else codes(spelt(text))


def digits(number, base=10):
    found, left = [], abs(number)
    while left or not found:
        found.append(48 + left % base)
        left //= base
    return String(([45] if number < 0 else []) + found[::-1])


def binary(number):
    return ("-0b" if number < 0 else "0b") + digits(abs(number), 2)


def letter(code):
    return String([code + 0])


def code_of(text):
    if len(text) != 1:
        raise TypeError("this must be one letter")
    return text.codes[0]


def integer(text, base=10):
    own = codes(text)
    total, start = 0, int(len(own) > 1 and own[0] == 45)
    if not own:
        raise ValueError("this text is not a number")
    for code in own[start:]:
        if not 48 <= code < 48 + min(base, 10):
            stop("only text of plain digits can be read as a number here")
        total = total * base + code - 48
    return -total if start else total


def joined(separator, parts):
    found, is_first = [], True
    for part in parts:
        if not is_first:
            found.extend(codes(separator))
        found.extend(codes(part))
        is_first = False
    return String(found)


def concatenated(first, second):
    return String(codes(first) + codes(second)) if isinstance(second, str) else NotImplemented


class String:
    stands_for = "builtins.str"
    hidden = ("codes",)

    def __init__(self, codes):
        self.codes = codes

    __add__ = concatenated

    def __radd__(self, other):
        return concatenated(other, self)

    def __mul__(self, times):
        return String(self.codes * times)

    def __len__(self):
        return len(self.codes)

    def __getitem__(self, key):
        return String(self.codes[key] if isinstance(key, slice) else [self.codes[key]])

    def __iter__(self):
        for code in self.codes:
            yield String([code])

    def __eq__(self, other):
        return isinstance(other, str) and self.codes == codes(other)

    def __lt__(self, other):
        return self.codes < codes(other)

    def __gt__(self, other):
        return self.codes > codes(other)

    def __hash__(self):
        total = 0
        for code in self.codes:
            total = hashed_on(total, code)
        return hashed_on(total, -1)

    def __str__(self):
        return self

    def __contains__(self, part):
        return self.find(part) >= 0

    def has_at(self, own, place):
        fits = 0 <= place <= len(self) - len(own)
        return fits and all(self.codes[place + i] == code for i, code in enumerate(own))

    def find(self, sub):
        own = codes(sub)
        for place in range(len(self) + 1):
            if self.has_at(own, place):
                return place
        return -1

    def count(self, sub):
        own, place, total = codes(sub), 0, 0
        while place <= len(self):
            is_there = self.has_at(own, place)
            total, place = total + is_there, place + max(len(own) * is_there, 1)
        return total

    def startswith(self, prefix):
        options = prefix if isinstance(prefix, tuple) else (prefix,)
        return any([self.has_at(codes(x), 0) for x in options])

    def endswith(self, suffix):
        options = suffix if isinstance(suffix, tuple) else (suffix,)
        return any([self.has_at(codes(x), len(self) - len(x)) for x in options])
