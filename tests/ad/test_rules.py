"""One checker holds every operation's value against NumPy, and its derivatives against differences."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from qlaift import _tape, ad
from qlaift.ad._functions import spline

SPARSE = scipy.sparse.csr_matrix(np.triu(np.arange(12.0).reshape(3, 4) - 5))
POINTS = np.random.default_rng(0).uniform(0, 1, 25)
SLABS = scipy.sparse.csr_matrix(np.random.default_rng(0).normal(size=(70, 24)) * (np.arange(24) % 5 == 0))
TALL = scipy.sparse.random(300, 24, 0.25, "csr", random_state=2)
SOME = scipy.sparse.random(1, 300, 0.9, "csr", random_state=3)
DENSE_ROWS = scipy.sparse.csr_matrix(np.triu(np.random.default_rng(1).normal(size=(5, 24))))
cube = ad.custom(lambda x: x**3, vjp=lambda x, y, seed: 3 * x * x * seed)
softplus = ad.custom(
    lambda x: np.logaddexp(0, x),
    vjp=lambda x, y, seed: seed * np.exp(x - y),
    jvp=lambda x, y, direction: direction * np.exp(x - y),
)


def long_run(a, b):
    """Several tiles of fused operations, with a scalar operand and values read outside the run."""
    wide = np.tile(a.ravel(), 50)
    inner = np.exp(wide * b[0, 0] / 4)
    shared = inner * inner + np.sqrt(wide)
    picked = shared * shared[599]
    return np.concatenate([np.where(wide > 1, picked, 1 / shared)[::50], shared[:2]])


def contractions(a, b):
    """Each way to write a weighted sum of a function of a sparse product."""
    x, weights = np.concatenate([a * b, b], axis=None) / 9, np.linspace(1, 2, 300)
    sums = (SOME @ np.exp(TALL @ x))[0], np.sum(np.sin(TALL @ x)), weights @ np.tanh(TALL @ x)
    return np.stack([*sums, sums[0] * sums[1]]) / 100


def chained_roots(a, b):
    first = ad.root(lambda c: c**3 + np.roll(c, 1) / 4 - a[0] - 1, np.ones(4))
    return ad.root(lambda c: np.exp(c) - first * b[0], np.zeros(4))


def nested_roots(a, b):
    return ad.root(lambda c: c + ad.root(lambda d: d**3 + d - c * a[0, 0], 1.0) - b[0, 0] - 1, 1.0)


def best_fit(a, b):
    return ad.least_squares(lambda c: c[0] * np.exp(c[1] * a.ravel()) - a.ravel() - b.ravel() / 5, [1.0, 0.5])


def best_fit_of_many(a, b):
    return ad.least_squares(lambda c: (np.exp(c * a) - b - a).ravel(), np.ones(4) / 2)


def root_beside_fused_nodes(a, b):
    """Its reverse sweep skips what depends on the parameters alone, which here shares runs and sums with the rest."""

    def residuals(c):
        own = np.sin(np.tile(c, 150))
        mixed = own * np.tile(a[0], 150) + own**2
        return 3 * c + mixed.reshape(-1, 4).mean(axis=0) + np.exp(TALL @ np.tile(c * b[0], 6) / 9).sum() / 900 - 2

    return ad.root(residuals, np.zeros(4))


def through_an_alias(a, b):
    total = alias = a.copy()
    total += np.diff(total, prepend=0.0)
    total *= b
    return alias * a


def looped(a, b):
    for _ in range(3):
        a, total = ad.checkpoint(lambda state, scale: (np.sin(state * b) * scale, state.sum()))(a, 1.5)
    return a * total


# Each takes two arrays of shape (3, 4) with entries between 0.5 and 1.5.
CASES = {
    **{f.__name__: lambda a, b, f=f: f(a - b) for f in (np.exp, np.expm1, np.sin, np.cos, np.tanh, np.abs)},
    **{f.__name__: lambda a, b, f=f: f(a * b) for f in (np.log, np.log1p, np.sqrt, np.square, np.negative)},
    **{f.__name__: f for f in (np.add, np.subtract, np.multiply, np.divide, np.power, np.maximum, np.minimum)},
    "norm_cdf": lambda a, b: ad.norm_cdf(3 * (a - b)),
    "where with a zero": lambda a, b: np.where(a > b, np.sqrt(a - b), 0.0) + np.where(a > b, 0.0, b[0]),
    "spline": lambda a, b: spline(np.vstack([a, b - a, a * b, a / b]), np.repeat([2, 0, 3, 2], [1, 19, 0, 5]), POINTS),
    "spline without runs": lambda a, b: spline(np.vstack([a, b, a, b]), np.arange(25) % 4, POINTS),
    "discarded spline": lambda a, b: np.where(
        np.arange(25) < 12,
        spline(np.sqrt(np.vstack([a, b, a, b]) * [1, 1, 1, -1]), np.arange(25) // 12 % 2 * 3, POINTS),
        0.0,
    ),
    "constant powers": lambda a, b: (a - b) ** 3 + 2.0**a + b**-1.5 + a**0.5 + (a - a) ** 2.0,
    "reflected": lambda a, b: 1 - 2 / a + np.ones(4) * b,
    "same operand twice": lambda a, b: a * a / a**a,
    "scalar broadcast": lambda a, b: a[1, 2] * b / b[0, 0],
    "row and column broadcast": lambda a, b: a[:, :1] * b[0] + a[None, 1],
    "where": lambda a, b: np.where((a > b) & ~(b <= 0.7) | (a >= 1.4), a * b, 2.0),
    "where on a constant": lambda a, b: np.where(np.eye(3, 4) == 1, 1.0, a * b),
    "where hides NaN": lambda a, b: np.where(a < b, np.sqrt(b - a + 0.0) ** 7, 0.0),
    "equality": lambda a, b: (a == b) * a + (a != b) * b * b + ((a < 2) + (b < 2)),
    "clip": lambda a, b: np.clip(a * b, 0.8, 1.2),
    "indexing": lambda a, b: a[[0, 0, 2], 1:] * b[::-1, :3] * a[np.eye(3, 4) == 1] * b[-1, -1],
    "empty": lambda a, b: a[:0].sum() + a[3:].prod() * b,
    "transpose": lambda a, b: a.T * b.reshape(4, 3),
    "sum": lambda a, b: a.sum() * b.sum(axis=0) * np.sum(a, -1, keepdims=True) * np.sum(b, axis=(0, 1)),
    "mean": lambda a, b: np.mean(a) * b.mean(axis=1),
    "prod": lambda a, b: np.prod(a, axis=0) * b.prod(),
    "max and min": lambda a, b: a.max(axis=0) * np.min(b),
    "cumsum": lambda a, b: np.cumsum(a, axis=0) * b.cumsum(axis=1) * np.cumsum(a)[-4:],
    "diff": lambda a, b: np.diff(a, 2) * np.diff(b, axis=0, prepend=1.0)[:, :2],
    "concatenate": lambda a, b: np.concatenate([a, np.ones((3, 1)), b], axis=1) ** 2,
    "stack": lambda a, b: np.stack([a, b * a], axis=1) * np.hstack([a[0, 0], 2.0, b[0, :2]]),
    "array of scalars": lambda a, b: np.array([a[0, 0], 2.0, b[1, 1] * a[1, 0]]) * 2 * b[:, 0],
    "matrix products": lambda a, b: a @ b.T @ a @ b[0] + a[0] @ b.T + np.dot(a[0], b[1]),
    "constant products": lambda a, b: (np.ones((2, 3)) @ a) * (b[:2] @ np.tri(4)) * np.outer(a[0, :2], b[0]),
    "sparse products": lambda a, b: (SPARSE @ a[0]) * (SPARSE @ b.T) * (a @ SPARSE.T),
    "sparse slabs": lambda a, b: np.sin(SLABS @ np.concatenate([a, b], axis=None)),
    "sparse dense rows": lambda a, b: np.sin(DENSE_ROWS @ np.concatenate([a, b], axis=None)),
    "fused": long_run,
    "fused on overlapping slices": lambda a, b: np.sin(np.diff(np.tile((a * b).ravel(), 50)) ** 2)[::60],
    "contractions": contractions,
    "a mask from an infinite slope": lambda a, b: a * (np.sqrt(b - b) < 1),
    "custom": lambda a, b: cube(a * b) * softplus(b),
    "checkpoint": looped,
    "in place": through_an_alias,
    "masks stay masks": lambda a, b: (
        a * (np.add(*ad.checkpoint(lambda x: (x > 0, x < 2))(a)) + np.diff(a > 0, axis=0).any() * 1.0)
    ),
    "ufunc of an array of scalars": lambda a, b: np.exp(np.array([a[0, 0], b[0, 0]])) * a.flatten().clip(max=9)[:2],
    "a constant zero hides an infinite slope": lambda a, b: np.sqrt(a * np.arange(4.0)),
    "chained roots": chained_roots,
    "nested roots": nested_roots,
    "a root beside fused nodes": root_beside_fused_nodes,
    "best fit": best_fit,
    "best fit of many": best_fit_of_many,
}
FIRST_ORDER_ONLY = {"best fit", "best fit of many"}


def slope(function, x, direction, step=2e-4):
    """Richardson's central difference; None where a kink lies within the step."""
    wide, narrow = ((function(x + h * direction) - function(x - h * direction)) / (2 * h) for h in (step, step / 2))
    bend = function(x + step * direction) - 2 * function(x) + function(x - step * direction)
    half_bend = function(x + step / 2 * direction) - 2 * function(x) + function(x - step / 2 * direction)
    is_smooth = np.abs(bend - 4 * half_bend).max() < 1e-10 * (1 + np.abs(function(x)).max())
    return (4 * narrow - wide) / 3 if is_smooth else None


def close(got, want, tolerance):
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * (1 + np.abs(want).max()))


def check(name, seed):
    """Returns whether the point was smooth enough for differences."""
    random = np.random.default_rng(seed)
    x, direction = random.uniform(0.5, 1.5, (2, 3, 4)), random.normal(size=(2, 3, 4))

    def function(x):
        with np.errstate(invalid="ignore"):
            return CASES[name](x[0], x[1])

    recording = ad.record(function, random.uniform(0.5, 1.5, x.shape))
    value, tangent = recording.jvp(x, direction)
    close(value, function(x), 1e-13)
    weights = random.normal(size=np.shape(value))
    adjoint = recording.vjp(x, weights)[1]
    close(np.sum(adjoint * direction), np.sum(weights * tangent), 1e-11)
    close(np.tensordot(recording.jacobian(x), direction, 3), tangent, 1e-11)
    expected = slope(function, x, direction)
    if expected is None:
        return False
    close(tangent, expected, 1e-8)
    if name not in FIRST_ORDER_ONLY:
        scalar = ad.record(lambda x: np.sum(weights * function(x)) ** 2, x)
        expected = slope(scalar.grad, x, direction)
        if expected is None:
            return False
        close(scalar.hvp(x, direction), expected, 1e-8)
    return True


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32))
def test_rule(name, seed):
    assert any(check(name, [seed, attempt]) for attempt in range(5))


def test_every_rule_on_each_instruction_set(instruction_set):
    for name in CASES:
        assert any(check(name, [0, attempt]) for attempt in range(5)), name


def test_the_cases_cover_every_opcode():
    seen = {
        node.name
        for case in CASES.values()
        for node in ad.record(lambda x, case=case: case(x[0], x[1]), np.ones((2, 3, 4)))._tape.nodes
    }
    assert seen >= _tape.OPCODES.keys()


@pytest.mark.parametrize(
    ("ours", "reference", "x"),
    [
        (np.exp, np.exp, np.r_[np.linspace(-745, 709.7, 20001), np.linspace(-1, 1, 20001)]),
        (np.log, np.log, np.r_[np.logspace(-320, 308, 20001), np.linspace(0.5, 2, 20001)]),
        (ad.norm_cdf, scipy.special.ndtr, np.linspace(-2, 9, 20001)),
    ],
)
def test_vector_functions_are_accurate_to_a_few_ulp(ours, reference, x, instruction_set):
    np.testing.assert_array_max_ulp(ad.record(ours, x)(x), reference(x), 12 if ours is ad.norm_cdf else 2)


def test_the_normal_tail_keeps_its_relative_accuracy():
    z = np.linspace(-37, -2, 2001)
    np.testing.assert_allclose(ad.norm_cdf(z), scipy.special.ndtr(z), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "x"),
    [
        (np.exp, 710.0),
        (np.exp, np.nan),
        (np.log, 0.0),
        (np.log, -1.0),
        (np.log, np.inf),
        (np.log, np.nan),
        (ad.norm_cdf, np.nan),
        (lambda x: np.maximum(x, 1), np.nan),
        (lambda x: np.minimum(1, x), np.nan),
    ],
)
def test_vector_functions_do_not_hide_non_finite_numbers(function, x, instruction_set):
    with pytest.raises(ad.NonFiniteError):
        ad.record(function, np.ones(19))(np.full(19, x))
