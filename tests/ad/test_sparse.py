"""Sparse matrices, the sums fused around them and sparse Jacobians, against SciPy and closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

from qlaift import _tape, ad
from qlaift._rates.matrices import product
from qlaift.ad._functions import running_sums
from qlaift.ad._sparse import Sparse
from qlaift.ad._transforms import trace


def as_scipy(matrix):
    return scipy.sparse.csr_matrix((matrix.weights, matrix.columns, matrix.starts), (matrix.height, matrix.width))


def scattered(height, width, count, seed=0):
    random = np.random.default_rng(seed)
    entries = random.integers(0, height, count), random.integers(0, width, count), random.normal(size=count)
    return Sparse.of(*entries, (height, width))


def banded(height, width):
    """Long runs of rows with the same few columns, as interpolation gives; then some scattered rows."""
    random, rows = np.random.default_rng(1), np.arange(height)
    columns = rows * (width - 3) // height + np.arange(3)[:, None]
    columns[:, -70:] = random.integers(0, width, (3, 70))
    return Sparse.of(rows, columns, random.uniform(0.1, 0.4, (3, height)), (height, width))


def close(got, want):
    np.testing.assert_allclose(got, want, rtol=0, atol=1e-13 * np.abs(want).max())


@pytest.mark.parametrize(("height", "width", "count"), [(1, 1, 0), (50, 9, 200), (3, 500, 900), (1, 70, 5000)])
@pytest.mark.parametrize("is_ordered", [False, True])
def test_triplets_add_up_in_ascending_columns_without_zeros(height, width, count, is_ordered):
    random = np.random.default_rng(0)
    rows, columns, weights = (random.integers(low, high, count) for low, high in ((0, height), (0, width), (-1, 2)))
    rows = np.sort(rows) if is_ordered else rows
    got = Sparse.of(rows, columns, weights, (height, width))
    want = scipy.sparse.csr_matrix((weights, (rows, columns)), (height, width))
    want.eliminate_zeros()
    for ours, theirs in ((got.starts, want.indptr), (got.columns, want.indices), (got.weights, want.data)):
        np.testing.assert_array_equal(ours, theirs)


def test_products_of_matrices():
    left, right = scattered(40, 300, 900), scattered(300, 200, 2000, 1)
    both = as_scipy(left.times(right))
    assert both.has_canonical_format
    close(both.toarray(), (as_scipy(left) @ as_scipy(right)).toarray())
    with pytest.raises(ValueError, match="out of range"):
        right.times(left)


def test_rows_are_taken_and_summed():
    matrix = scattered(40, 300, 900)
    dense = np.vstack([as_scipy(matrix).toarray(), np.zeros(300)])
    generator = np.random.default_rng(0)
    rows = generator.integers(-1, 40, (3, 70))
    factors = generator.integers(-2, 3, (3, 70))
    sums = as_scipy(matrix.sum_rows(rows, factors))
    assert sums.has_canonical_format and sums.data.all()
    close(sums.toarray(), (dense[rows] * factors[:, :, None]).sum(axis=0))
    np.testing.assert_array_equal(as_scipy(matrix.take(abs(rows[0]))).toarray(), dense[abs(rows[0])])
    with pytest.raises(ValueError, match="out of range"):
        matrix.sum_rows([[40]], [[1.0]])
    with pytest.raises(ValueError, match="out of range"):
        matrix.take(np.array([-1]))


def test_differenced_rows_add_up_again():
    dense = np.vstack([np.tril(np.ones((12, 12))), np.eye(12)[:3], np.triu(np.full((12, 12), 2.0))[::-1]])
    steps, edges = Sparse.from_dense(dense).differenced()
    assert len(steps.weights) < np.count_nonzero(dense) / 3

    def legs(x):
        return running_sums(product(steps, np.exp(x)), edges)

    x = np.linspace(0, 1, 12)
    close(legs(x), dense @ np.exp(x))
    close(ad.jacobian(legs)(x), dense * np.exp(x))
    close(ad.grad(lambda x: legs(x).sum())(x), dense.sum(axis=0) * np.exp(x))


def test_equal_patterns_are_brought_together():
    matrix = scattered(500, 5, 900)
    order = matrix.order_by_pattern()
    patterns = [tuple(row.indices) for row in as_scipy(matrix)[order]]
    assert sorted(order) == list(range(500))
    assert 1 + sum(map(tuple.__ne__, patterns, patterns[1:])) == len(set(patterns))


def test_a_slab_keeps_nan_to_the_rows_that_have_it(instruction_set):
    matrix, x = banded(400, 20), np.r_[-1.0, np.linspace(1, 2, 19)]
    dense = as_scipy(matrix).toarray()
    is_clean = dense[:, 0] == 0
    value, gradient = ad.value_and_grad(lambda x: np.sum(np.where(is_clean, matrix @ np.sqrt(x), 0.0)))(x)
    close(value, dense[is_clean].sum(axis=0)[1:] @ np.sqrt(x[1:]))
    close(gradient, dense[is_clean].sum(axis=0) / (2 * np.sqrt(abs(x))))

    # In reverse, the rows that read nothing but zeros have an infinite adjoint.
    x = np.r_[np.zeros(3), np.ones(17)]
    tape = trace(lambda x: np.sqrt(matrix @ np.concatenate([np.zeros(3), x[3:]])), x)[0]
    roots = tape.replay(x)
    close(tape.vjp(np.ones(400))[3:], (0.5 / roots[roots > 0] @ dense[roots > 0])[3:])


@pytest.mark.parametrize("height", [7, 8, 31, 33, 300, 1003])
@pytest.mark.parametrize("run", [1, 8, 64])
def test_products_whatever_the_run_of_rows_that_share_their_columns(height, run, instruction_set):
    random, rows = np.random.default_rng(0), np.arange(height)
    columns = random.integers(0, 40, (4, height))[:, rows // run]
    matrix = Sparse.of(rows, columns, random.normal(size=(4, height)) * (rows % 11 > 0), (height, 40))
    dense, x, seed = as_scipy(matrix).toarray(), random.normal(size=40), random.normal(size=height)
    tape = trace(lambda x: matrix @ x, x)[0]
    close(tape.replay(x), dense @ x)
    close(tape.vjp(seed), seed @ dense)
    close(tape.vjp(-seed), -seed @ dense)


@pytest.mark.parametrize("for_gradient", [False, True])
def test_a_weighted_sum_of_exponentials_is_one_node(for_gradient, instruction_set):
    matrix, weights = banded(1003, 30), scattered(1, 1003, 2000)
    dense, row = as_scipy(matrix).toarray(), as_scipy(weights).toarray()[0]
    tape = trace(lambda x: weights @ np.exp(matrix @ x), np.zeros(30))[0]
    assert len(tape.nodes) == 1
    for x, direction in np.random.default_rng(0).normal(size=(3, 2, 30)):
        terms = row * np.exp(dense @ x)
        close(tape.replay(x, for_gradient), [terms.sum()])
        close(tape.vjp(np.array([2.0])), 2 * terms @ dense)
        close(tape.jvp(direction), [terms @ dense @ direction])
        close(tape.vjp_tangent(np.ones(1), np.ones(1)), (terms * (1 + dense @ direction)) @ dense)


def test_a_fused_sum_ignores_what_it_leaves_out_and_reports_what_it_takes(instruction_set):
    matrix, x = banded(600, 30), np.r_[1e4, np.zeros(29)]
    dense = as_scipy(matrix).toarray()
    is_clean = dense[:, 0] == 0
    value, gradient = ad.value_and_grad(lambda x: Sparse.from_dense(1.0 * is_clean[None]) @ np.exp(matrix @ x))(x)
    close(value, [is_clean.sum()])
    close(gradient, dense[is_clean].sum(axis=0))
    with pytest.raises(ad.NonFiniteError, match="exp"):
        ad.grad(lambda x: np.exp(matrix @ x).sum())(x)
    with pytest.raises(ad.NonFiniteError, match="sqrt"):
        ad.grad(lambda x: np.sqrt(matrix @ x).sum())(x)
    assert not ad.grad(lambda x: np.where(x[0] < 0, np.sqrt(matrix @ x).sum(), 1.0))(x).any()


def test_terms_that_are_read_twice_are_not_fused():
    matrix, x = banded(600, 30), np.linspace(0, 1, 30)
    dense = as_scipy(matrix).toarray()

    def total(x):
        terms = np.exp(matrix @ x)
        return terms.sum() + terms[7]

    close(ad.grad(total)(x), (np.exp(dense @ x) * (1 + (np.arange(600) == 7))) @ dense)


@pytest.mark.parametrize(("terms", "height"), [(300, 5), (300, 29), (9000, 5), (9000, 1100)])
@pytest.mark.parametrize("ending", ["product", "scaled", "selected", "slice"])
def test_sparse_jacobians_and_their_products(terms, height, ending, instruction_set):
    """Few gradients are kept in blocks and many one by one; a tall Jacobian takes several bands."""
    matrix, weights = banded(terms, 43), scattered(height, terms, 9 * height)
    is_kept = np.arange(height) % 3 > 0
    end, rows = {
        "product": (lambda y: y, np.eye(height)),
        "scaled": (lambda y: 3 * y, 3 * np.eye(height)),
        "selected": (
            lambda y: np.where(is_kept, y + np.sqrt(np.where(is_kept, 0, -1 - y * y)), 0),
            np.diag(1.0 * is_kept),
        ),
        "slice": (lambda y: y[1:], np.eye(height)[1:]),
    }[ending]
    tape = trace(lambda x: end(weights @ np.exp(matrix @ x)), np.zeros(43))[0]
    random = np.random.default_rng(0)
    for x in random.normal(size=(2, 43)):
        tape.replay(x)
        want = rows @ (as_scipy(weights).multiply(np.exp(as_scipy(matrix) @ x)) @ as_scipy(matrix)).toarray()
        close(tape.jacobian(), want)
        for right in (np.tril(random.normal(size=(43, 21))), random.normal(size=(3, 43)).T):
            close(tape.jacobian(right), want @ right)
    assert tape.jacobian_mode == ("gathered" if (terms, ending) == (9000, "product") else "sparse")


def test_a_gathered_product_rounds_like_the_first(instruction_set):
    matrix, weights, random = banded(9000, 43), scattered(1100, 9000, 3000), np.random.default_rng(0)
    tape = trace(lambda x: weights @ np.sin(matrix @ x), np.zeros(43))[0]
    tape.replay(x := random.normal(size=43))
    right = random.normal(size=(43, 13))
    first, second, third = (tape.jacobian(right) for _ in range(3))
    assert tape.jacobian_mode == "gathered"
    np.testing.assert_array_equal([second, third], [first, first])
    close(first, as_scipy(weights).multiply(np.cos(as_scipy(matrix) @ x)) @ (as_scipy(matrix) @ right))


@pytest.mark.parametrize(
    "terms",
    [
        lambda matrix, x: np.exp(matrix @ np.sin(x)),
        lambda matrix, x: np.exp(np.sin(matrix @ x)),
        lambda matrix, x: np.exp(matrix @ x) * (matrix @ x),
        lambda matrix, x: np.exp(Sparse.of(np.arange(9000), np.arange(9000) % 43, 2.0, (9000, 43)) @ x),
    ],
)
def test_tapes_of_another_form_stay_right_when_used_again(terms):
    matrix, weights, random = banded(9000, 43), scattered(50, 9000, 3000), np.random.default_rng(0)
    tape, right = trace(lambda x: weights @ terms(matrix, x), np.zeros(43))[0], random.normal(size=(43, 3))
    for x in random.normal(size=(3, 43)):
        tape.replay(x)
        close(tape.jacobian(right), np.array([tape.jvp(column.copy()) for column in right.T]).T)


def test_a_gathered_product_reports_an_infinite_slope_only_where_it_is_read():
    matrix = banded(9000, 43)
    is_read = as_scipy(matrix)[:, :40].getnnz(axis=1) > 0  # the other terms are zero if x ends in zeros
    weights = Sparse.of(np.arange(9000) % 50, np.arange(9000), 1.0 * is_read, (50, 9000))
    tape, right = trace(lambda x: weights @ np.sqrt(matrix @ x), np.ones(43))[0], np.ones((43, 2))
    for x in (np.ones(43), np.ones(43), np.r_[np.ones(40), np.zeros(3)]):
        tape.replay(x)
        slopes = 0.5 / np.sqrt(np.where(is_read, as_scipy(matrix) @ x, 1.0))
        close(tape.jacobian(right), as_scipy(weights).multiply(slopes) @ (as_scipy(matrix) @ right))
    assert tape.jacobian_mode == "gathered"
    tape.replay(np.r_[np.zeros(3), np.ones(40)])
    with pytest.raises(ad.NonFiniteError, match="sqrt"):
        tape.jacobian(right)


def test_a_product_with_the_jacobian_reports_an_infinite_slope_even_against_zeros():
    tape = trace(np.sqrt, np.ones(9))[0]
    tape.replay(np.arange(9.0))
    with pytest.raises(ad.NonFiniteError, match="sqrt"):
        tape.jacobian(np.eye(9)[:, 1:])


def test_branches_change_at_kinks_and_jumps_and_nowhere_else():
    def function(x):
        unused = np.maximum(x[3], 0.0) > -1
        return abs(x[0]) + np.minimum(x[1], 1.0) + np.where(unused & (x[2] > 0), x[3], 2.0) + x[4] * (x[4] < 3)

    tape = trace(function, np.ones(5))[0]

    def branches(*x):
        tape.replay(np.array(x, float))
        return tape.branches().tobytes()

    assert branches(1, 0, 1, 1, 0) == branches(2, 0.5, 7, -1, 1)
    moves = [(1, 0, 1, 1, 0), (-1, 0, 1, 1, 0), (0, 0, 1, 1, 0), (1, 2, 1, 1, 0), (1, 0, -1, 1, 0), (1, 0, 1, 1, 4)]
    assert len({branches(*x) for x in moves}) == len(moves)


def test_bounds_are_inclusive_and_exclude_nan():
    low, high = np.array([0.0, -np.inf]), np.array([1.0, np.inf])
    assert [_tape.is_within(np.array(x), low, high) for x in ([1.0, 9], [1.1, 0], [0.0, np.nan])] == [
        True,
        False,
        False,
    ]


def test_threads_share_a_reentrant_tape():
    matrix, weights = banded(3000, 40), scattered(1, 3000, 5000)
    tape = trace(lambda x: weights @ np.exp(matrix @ np.concatenate([x, x * x])), np.ones(20))[0]
    rows = np.random.default_rng(0).normal(size=(2, 400, 20))
    with ThreadPoolExecutor(2) as pool:
        values = np.concatenate(list(pool.map(tape.replay_each, rows)))
    both = np.concatenate([rows, rows * rows], axis=2).reshape(-1, 40)
    close(values, (as_scipy(weights) @ np.exp(as_scipy(matrix) @ both.T)).T)
    assert tape.is_reentrant
    assert not trace(lambda x: ad.least_squares(lambda c: c - x, np.zeros(2)), np.ones(2))[0].is_reentrant
    with pytest.raises(ad.NonFiniteError, match="exp"):
        tape.replay_each(np.array([np.ones(20), np.full(20, 1e3)]))


def test_a_long_elementwise_run_in_a_sparse_jacobian(instruction_set):
    """It has a scalar operand, a value that is read within and after it, and NaN in a discarded branch."""

    def function(x):
        a, b = x[:60], x[60:120]
        early = np.sin(a) * b
        late = np.where(a > 0, np.sqrt(a) * early, b * b) * x[120] + np.exp(b)
        return np.concatenate([late, early])

    x = np.random.default_rng(0).normal(size=121)
    a, b, scale, root = x[:60], x[60:120], x[120], np.sqrt(abs(x[:60]))
    in_a = np.where(a > 0, b * (np.sin(a) / (2 * root) + root * np.cos(a)), 0) * scale
    in_b = np.where(a > 0, root * np.sin(a), 2 * b) * scale + np.exp(b)
    in_scale = np.where(a > 0, root * np.sin(a) * b, b * b)
    tape = trace(function, x)[0]
    tape.replay(x)
    expected = [
        [np.diag(in_a), np.diag(in_b), in_scale[:, None]],
        [np.diag(np.cos(a) * b), np.diag(np.sin(a)), np.zeros((60, 1))],
    ]
    close(tape.jacobian(), np.block(expected))
    assert tape.jacobian_mode == "sparse"
