import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qlaift
from qlaift import ad

OPTION = np.array([1, 1, 30 / 365, 0.05, 0.2, 0])


def call(x):
    spot, strike, expiry, rate, vol, dividend = x
    width = vol * np.sqrt(expiry)
    d1 = (np.log(spot / strike) + (rate - dividend) * expiry) / width + width / 2
    return spot * np.exp(-dividend * expiry) * ad.norm_cdf(d1) - strike * np.exp(-rate * expiry) * ad.norm_cdf(
        d1 - width
    )


def test_black_scholes_reference_values():
    value, gradient = ad.value_and_grad(call)(OPTION)
    assert value == pytest.approx(0.024933768194037365, rel=1e-13)
    np.testing.assert_allclose(
        gradient,
        [
            0.5399635456230847,
            -0.5150297774290475,
            0.16420676980838977,
            0.04233121458320943,
            0.11379886104405815,
            -0.044380565393678295,
        ],
        rtol=1e-13,
    )
    np.testing.assert_allclose(
        ad.hessian(call)(OPTION)[0], [6.92276, -6.92276, 0.242297, 0.568994, -0.0853491, -0.613375], rtol=3e-6
    )


def test_directional_transforms_take_constants_after_the_direction():
    x, v = np.array([1.0, 2.0]), np.array([3.0, 5.0])
    np.testing.assert_allclose(ad.jvp(lambda x, k: k * x**3)(x, v, 2.0), [2 * x**3, 6 * x**2 * v])
    np.testing.assert_allclose(ad.vjp(lambda x, k: k * x**3)(x, v, k=2.0)[1], 6 * x**2 * v)
    np.testing.assert_allclose(ad.hvp(lambda x: np.sum(x**3))(x, v), 6 * x * v)


@pytest.mark.parametrize(
    ("function", "size", "mode"),
    [(np.exp, 50, "sparse"), (lambda x: x[0] * np.ones(50), 2, "forward"), (lambda x: x[:2] * x.sum(), 50, "reverse")],
)
def test_jacobian_picks_the_cheaper_mode(function, size, mode):
    recording = ad.record(function, np.ones(size))
    recording.jacobian(np.ones(size))
    assert recording._tape.jacobian_mode == mode


def test_a_constant_function_has_no_gradient():
    np.testing.assert_array_equal(ad.grad(lambda x: 3.0)(np.ones(2)), [0, 0])


def test_changing_a_constant_later_does_not_change_the_recording():
    scale = np.ones(2)
    recording = ad.record(lambda x: x * scale, np.ones(2))
    scale[:] = 5
    np.testing.assert_array_equal(recording([1, 2]), [1, 2])


def test_a_branch_is_guarded():
    def kinked(x):
        return x * x if x > 0 else -x

    recording = ad.record(kinked, 2.0)
    assert (recording.grad(3.0), ad.grad(kinked)(-3.0)) == (6.0, -1.0)
    with pytest.raises(ad.BranchError, match=r"test_transforms.py, line \d+ was True"):
        recording(-3.0)


def test_a_branch_within_a_checkpoint_is_guarded():
    recording = ad.record(lambda x: ad.checkpoint(lambda y: y * x if y > 1 else y)(2 * x), 1.0)
    assert recording.grad(3.0) == 12.0
    with pytest.raises(ad.BranchError):
        recording(0.1)


def in_place(x):
    total = np.zeros(2)
    total += x


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (lambda x: np.arctan(x), "arctan"),
        (lambda x: np.linalg.norm(x), "norm"),
        (lambda x: np.interp(1.0, [0, 2], x), "interp"),
        (lambda x: np.add.reduce(x), "reduce"),
        (lambda x: np.sum(x, where=[True, False]), "sum"),
        (lambda x: x % 2, "remainder"),
        (lambda x: math.exp(x[0]), "drop its derivative"),
        (lambda x: np.array([x, x]), "np.stack"),
        (lambda x: np.array([x[0], x[1]], float), "drop its derivative"),
        (lambda x: np.asarray(x), "drop its derivative"),
        (lambda x: x[x > 0], "np.where"),
        (lambda x: x.__setitem__(0, 1), "cannot be assigned"),
        (lambda x: np.zeros(2).__setitem__(0, x[0]), "drop its derivative"),
        (lambda x: x[:1].__imul__(2), "in place"),
        (lambda x: x.argsort(), "argsort"),
        (in_place, "in place"),
    ],
)
def test_nothing_drops_a_derivative(function, named):
    with pytest.raises(qlaift.UnsupportedError, match=named):
        ad.jacobian(function)(np.ones(2))


def test_values_of_another_tape_are_refused():
    kept = []
    ad.grad(lambda x: kept.append(x) or x)(1.0)
    for function in (
        lambda y: y * kept[0],
        lambda y: kept[0],
        lambda y: ad.grad(lambda z: z * y)(1.0),
        ad.grad(np.exp),
    ):
        with pytest.raises(ad.ForeignValueError):
            ad.grad(function)(1.0)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: np.log(x - 1) + 1, "value is not finite, starting at log"), (np.sqrt, "derivative .* at sqrt")],
)
def test_a_non_finite_result_names_its_operation(function, message):
    with pytest.raises(ad.NonFiniteError, match=message):
        ad.grad(function)(0.0)


@pytest.mark.parametrize("size", [1, 9], ids=["by sweeps", "by sparse rows"])
def test_a_non_finite_jacobian_names_its_operation(size):
    with pytest.raises(ad.NonFiniteError, match="at sqrt"):
        ad.jacobian(np.sqrt)(np.zeros(size))


@pytest.mark.parametrize("argument", [np.ones(3), ["a", "b"], [1j, 2], [[1], [1, 2]]])
def test_a_replay_checks_its_argument(argument):
    with pytest.raises(qlaift.InputError):
        ad.record(np.sum, np.ones(2))(argument)


def test_threads_can_share_a_recording():
    recording = ad.record(lambda x: np.sum(np.exp(x)), np.zeros(20_000))
    levels = np.linspace(0, 1, 40)
    with ThreadPoolExecutor(4) as pool:
        slopes = list(pool.map(lambda level: recording.grad(np.full(20_000, level)).mean(), levels))
    np.testing.assert_allclose(slopes, np.exp(levels), rtol=1e-13)


@pytest.mark.parametrize("weight", [None, 3.0], ids=["one run reads the whole argument", "a sum reads it too"])
def test_large_gradients(weight):
    x, out = np.random.default_rng(0).uniform(1, 2, (2, 1000)), np.full((2, 1000), np.nan)
    recording = ad.record(lambda x: (weight * x.sum() if weight else 0) + np.sum(np.sqrt(x[0]) * x[1] * x[1]), x)
    expected = np.array([x[1] ** 2 / (2 * np.sqrt(x[0])), 2 * np.sqrt(x[0]) * x[1]]) + (weight or 0)
    for gradient in (recording.value_and_grad(x, out=out)[1], out, recording.grad(x), recording.jacobian(x)):
        np.testing.assert_allclose(gradient, expected, rtol=1e-14)
    x[0, 999] = 0
    with pytest.raises(ad.NonFiniteError, match="derivative"):
        recording.grad(x)
