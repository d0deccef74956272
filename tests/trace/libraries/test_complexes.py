"""Complex numbers and arrays, against Python and NumPy."""

import numpy as np
import pytest

import stocc
from tests.references import assert_estimates, assert_like_python, script

pytestmark = pytest.mark.narrow

PRELUDE = "import cmath\nROOTS = np.exp(2j * np.pi * np.arange(3) / 3)\n"
BODIES = """
z = complex(u(), k) * (1 - 2j) / (p + 1j * u()) - 3
w = 1 / z.conjugate() + cmath.exp(-z) ** 3 + cmath.rect(2, u())
return abs(z), cmath.phase(z), w.real, w.imag, isinstance(w, complex)

phases = 6 * np.random.random(5)
for _ in range(20):
    order = np.mean(np.exp(1j * phases))
    phases = phases + p * np.abs(order) * np.sin(np.angle(order) - phases)
return phases

z, w = 0, 1j
for _ in range(20 + k):
    z += np.exp(6j * u()) if u() < p else 1j * u()
    w *= z / abs(z)
z += w
return abs(z), np.angle(z)

z = ROOTS * np.random.random(3)
same, head = z, z[:2]
z *= 1j
z[k] = 2 - 1j
z[0] += u()
total = np.ones(3) @ np.log(same) + sum(head) + np.roll(z, 1)[0] + z.sum()
return np.real(total), np.imag(total), np.conj(z).imag

z = np.exp(1j * np.array([u() for _ in range(k + 1)]))
return abs(z.mean()) + len(z)
"""


@pytest.mark.parametrize("body", BODIES.strip().split("\n\n"))
def test_like_python(body):
    assert_like_python(script(body, PRELUDE), 0.75, samples=8, rtol=1e-9)


def test_the_derivative_of_an_order_parameter():
    def order(spread):
        return abs(np.exp(1j * np.random.normal(0, spread, 4)).mean()) ** 2

    assert_estimates(stocc.grad(order)(0.8, samples=20_000, seed=0), -1.2 * np.exp(-0.64), 0.01)


@pytest.mark.parametrize(
    "body",
    [
        "return 1j * u()",
        "return [abs(1j * u()), {'z': np.random.random(2) * 1j}]",
        "return abs(np.sqrt(1j * u()))",
        "return abs(np.linalg.inv(1j * np.random.random((2, 2))))",
        "return 1j * u() == 0",
        "return abs((1j * u()) ** 0.5)",
        "x = np.zeros(2)\nx += 1j * u()\nreturn x",
        "x = np.zeros(2, complex)\nx[0] = 1j * u()\nreturn abs(x)",
        "return np.abs([1j * u(), 2])",
    ],
)
def test_what_is_not_compiled_is_refused(body):
    with pytest.raises(stocc.TraceError):
        stocc.compile(script(body, PRELUDE)).ir(0.5)
