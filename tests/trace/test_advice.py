"""What a refusal says to write instead compiles, and gives what Python gives."""

import pytest

import stocc
from tests.references import assert_like_python, script

pytestmark = pytest.mark.narrow

PRELUDE = """
import copy, fractions, uuid

class Job:
    def __init__(self, size):
        self.size = size
    def twin(self):
        return Job(self.size)

class Careful(Job):
    def __deepcopy__(self, memo):
        return self.twin()

class Odd:
    def __init__(self, x, y):
        self.x, self.y = x, y
    def __eq__(self, other):
        return (self.x, self.y) == (other.x, other.y)
    def __hash__(self):
        return hash(self.x + self.y)

class Even(Odd):
    def __hash__(self):
        return hash((self.x, self.y))

class Single:
    def __new__(cls):
        made = super().__new__(cls)
        made.size = u()
        return made

GAPS = np.ma.masked_less([1.0, -9.0, 3.0], 0)
"""

# Each has the advice, the program that gets it, and after the rule the program that follows it.
CASES = """
Reduce it to a sum or to counts
return np.arange(k)
---
return np.bincount(np.arange(k), minlength=3)

count in an array
return {int(9 * u()): 1 for _ in range(k)}
---
counts = np.zeros(9)
for _ in range(k):
    counts[int(9 * u())] = 1
return counts

Return real numbers
return 1j * u()
---
z = 1j * u()
return z.real, z.imag

Return one form on all
return (1, 2) if k else 0
---
return (1, 2) if k else (0, 0)

Make the base a float
return 2 ** (k - 5) + 2 ** int(99 * u())
---
return 2.0 ** (k - 5) + 2.0 ** int(99 * u())

start from 0.0 rather than 0
x = u() if k else 0
return isinstance(x, float)
---
x = u() if k else 0.0
return isinstance(x, float)

Number the objects with a counter
return len({uuid.uuid4(): 0 for _ in range(k)})
---
return len({number: 0 for number in range(k)})

Keep the numbers themselves, or a tuple of them
return len({repr(np.float64(u())) for _ in range(k)})
---
return len({u() for _ in range(k)})

Use a tuple of the numbers instead
return len({f'{k}{int(3 * u())}' for _ in range(3)})
---
return len({(k, int(3 * u())) for _ in range(3)})

Use floats
return float(k * fractions.Fraction(1, 3))
---
return k * (1 / 3)

Give the class a method that makes the copy
return len(copy.deepcopy([Careful(1) for _ in range(k + 2)]))
---
return len([x.twin() for x in [Careful(1) for _ in range(k + 2)]])

Copy its parts in a loop
return len(copy.deepcopy([np.zeros(2)] * (k + 2)))
---
return len([x.copy() for x in [np.zeros(2)] * (k + 2)])

Hash all that `__eq__` compares
return len({Odd(k, 3), Odd(3, k)})
---
return len({Even(k, 3), Even(3, k)})

Put that axis first, or loop over it
return np.tile(np.ones((2, k + 1)), (1, 2)).sum()
---
return np.tile(np.ones((k + 1, 2)), (2, 1)).sum()

Set it up in `__init__`
return Single().size
---
return Job(u()).size

`.filled` or `.compressed`
return np.median(u() - GAPS)
---
return np.median(u() - GAPS.compressed())

Give minlength= so that it covers every value
return np.bincount([k, 5], minlength=2)[1]
---
return np.bincount([k, 5], minlength=6)[1]

Compare their elements
x = np.full(2, u())
return np.shares_memory(x, x[::-1])
---
x = np.full(2, u())
return np.array_equal(x, x[::-1])

Compare with ==
return k is int(3 * u())
---
return k == int(3 * u())

Choose among their indices
return len(np.random.choice([len, 1], 2)) * k
---
return len([[len, 1][int(2 * u())] for _ in range(2)]) * k
"""


@pytest.mark.parametrize("case", CASES.strip().split("\n\n"), ids=lambda x: x.partition("\n")[0])
def test_the_advice_of_a_refusal_works(case):
    advice, _, programs = case.partition("\n")
    refused, mended = programs.split("\n---\n")
    with pytest.raises(stocc.StoccError) as caught:
        stocc.compile(script(refused, PRELUDE)).sample(0.5, samples=50, seed=0)
    assert advice in str(caught.value)
    assert_like_python(script(mended, PRELUDE), 0.5, samples=8)
