"""Expectations inside PyTorch's autograd, modules and optimisers."""

import copy
import io

import numpy as np
import pytest
import torch

import stocc
from stocc.interop import to_torch

RUN = {"samples": 4000, "seed": 3}


@stocc.compile
def heads(p, n=10):
    return stocc.random.bernoulli(p, size=n).sum() ** 2


def leaf(value, dtype=torch.float64):
    return torch.tensor(value, dtype=dtype, requires_grad=True)


def test_a_fixed_seed_gives_the_mean_and_the_gradient_of_stocc_itself():
    found = to_torch(heads, **RUN)(p := leaf(0.3), n=torch.tensor(10))
    (3 * found).backward()
    assert found.item() == heads.mean(0.3, **RUN).value
    assert p.grad.item() == pytest.approx(3 * stocc.grad(heads)(0.3, **RUN).value, rel=1e-14)


@pytest.mark.parametrize("size", [3, 40], ids=["forward", "reverse"])
def test_nests_go_in_and_out_and_only_what_requires_a_gradient_moves(size):
    def layer(given, limit):
        noisy = np.tanh(given["w"] * np.random.normal(size=given["size"]) + given["b"])
        return {"each": noisy * (np.random.normal() < limit), "total": noisy.sum(), "name": "x"}

    function = to_torch(layer, samples=8, seed=0)

    def flat(w, b):
        found = function({"w": w, "b": b, "size": size}, torch.tensor(0.5))
        assert found["name"] == "x"
        return found["each"], found["total"]

    weights = leaf(np.linspace(-1, 1, size))
    assert torch.autograd.gradcheck(flat, (weights, leaf(0.2)), fast_mode=True)


class Coin(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.logit = torch.nn.Parameter(torch.zeros(()))
        self.heads = to_torch(heads, samples=500, seed=np.random.default_rng(0))

    def forward(self):
        return self.heads(torch.sigmoid(self.logit))


def test_a_module_is_copied_saved_and_trained():
    torch.save(copy.deepcopy(Coin()), file := io.BytesIO())
    coin = torch.load(io.BytesIO(file.getvalue()), weights_only=False)
    assert coin().dtype == torch.float32
    assert coin() != coin()
    optimizer = torch.optim.SGD(coin.parameters(), lr=2e-4)
    for _ in range(100):
        optimizer.zero_grad()
        ((coin() - 51.1) ** 2).backward()
        optimizer.step()
    assert torch.sigmoid(coin.logit).item() == pytest.approx(0.7, abs=0.005)  # 10 p + 90 p²


def test_fresh_draws_leave_the_gradient_of_a_squared_loss_unbiased():
    # With the draws of the mean, it would be 2 s from the mean's variance.
    function, s = to_torch(lambda s: s * np.random.normal(), samples=1), leaf(1.0)
    np.random.seed(0)
    slopes = [torch.autograd.grad(function(s) ** 2, s)[0].item() for _ in range(400)]
    error = np.std(slopes) / 20
    assert abs(np.mean(slopes)) < 4 * error < 0.5


def test_the_backward_pass_sees_what_the_call_saw():
    data, state = np.ones(2), {"power": 1}
    function = to_torch(lambda x: (data * x ** state["power"]).sum(), samples=2)
    total = function(x := leaf(3.0))
    data[:], state["power"] = 5, 2
    (total + function(x)).backward()
    assert x.grad.item() == 2 + 60


def test_half_precision_comes_back_as_it_went():
    found = to_torch(heads, **RUN)(p := leaf(0.5, torch.bfloat16))
    found.backward()
    assert found.dtype == p.grad.dtype == torch.bfloat16
    assert p.grad.item() == pytest.approx(100, abs=2)


def test_a_second_derivative_is_refused_rather_than_zero():
    function = to_torch(heads, **RUN)
    with pytest.raises(stocc.DerivativeError, match=r"stocc\.hessian"):
        torch.autograd.functional.hessian(lambda p: function(p) + p**2, leaf(0.3))


def test_faults_of_the_model_and_of_the_options_are_stoccs():
    with pytest.raises(stocc.DomainError, match=r"(?s)1\.5.*random\.bernoulli"):
        to_torch(heads)(leaf(1.5))
    with pytest.raises(stocc.DomainError, match=r"(?s)samples must.*to_torch\(heads, samples=0"):
        to_torch(heads, samples=0)
    with pytest.raises(stocc.DerivativeError, match="not an estimator"):
        to_torch(stocc.grad(heads))
    with pytest.warns(stocc.StoccWarning, match="biased: there is a kink"):
        to_torch(lambda x: abs(x) * np.random.random())(leaf(0.0)).backward()


def test_a_compiled_training_step_calls_it_as_it_is():
    function, p = to_torch(heads, **RUN), leaf(0.3)
    torch.compile(lambda p: (2 * function(p)).backward(), backend="eager")(p)
    assert p.grad == pytest.approx(2 * stocc.grad(heads)(0.3, **RUN).value)


def test_a_transform_that_hides_the_data_is_refused_on_the_users_line():
    with pytest.raises(stocc.TraceError, match=r"(?s)torch.func.grad\(to_torch.*torch.autograd"):
        torch.func.grad(to_torch(heads))(leaf(0.3))
