"""The stretched polynomial of Goloubentsev, Lakshtanov and Piterbarg, Automatic Implicit Function Theorem (2022).

A polynomial in a stretched time u(t, w) is fitted to quotes x. The weights w depend on x too, but the fit is not
told so. Three ways to the gradient agree; only AIFT needs no list of w, and only its cost hardly grows with w.
"""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

from qlaift import ad

X = np.array([2.0, 1, 3, 4, 0])
TIMES = np.arange(5.0)
POWERS = np.arange(5.0)


def weights(x: Any, count: int) -> Any:
    """The paper's (1, Σx²), with the second spread over many hidden inputs."""
    return np.concatenate([[1.0], np.sum(x**2) * np.ones(count - 1) / (count - 1)])


def polynomial(c: Any, w: Any, t: Any) -> Any:
    u = (w[0] * t + np.sum(w[1:]) * t**2) / 500  # scaled to about one, so that one penalty suits every power
    return u[:, None] ** POWERS @ c


def residuals(c: Any, x: Any, w: Any, penalty: float) -> Any:
    misses = polynomial(c, w, TIMES) - x
    return np.concatenate([misses, penalty * c]) if penalty else misses


def value(c: Any, w: Any) -> Any:
    return polynomial(c, w, np.array([3.5]))[0]


def fit(x: Any, w: Any, penalty: float) -> Any:
    return ad.least_squares(lambda c: residuals(c, x, w, penalty), np.zeros(5))


def price(x: Any, count: int, penalty: float) -> Any:
    w = weights(x, count)
    return value(fit(x, w, penalty), w)


def by_aift(count: int, penalty: float) -> Callable[[], Any]:
    recording = ad.record(lambda x: price(x, count, penalty), X)
    return lambda: recording.grad(X)


def by_naive_theorem(count: int, penalty: float) -> Callable[[], Any]:
    """Lists every input of the fit, and forms the derivative of its condition in each of them."""
    point = np.concatenate([fit(X, weights(X, count), penalty), X, weights(X, count)])
    cost = ad.record(lambda z: np.sum(residuals(z[:5], z[5:10], z[10:], penalty) ** 2) / 2, point)
    misses = ad.record(lambda z: residuals(z[:5], z[5:10], z[10:], penalty), point)
    valuation = ad.record(lambda z: value(z[:5], z[10:]), point)
    hidden = ad.record(lambda x: weights(x, count), X)

    def gradient() -> Any:
        # An exact fit's condition is Ω = 0; a best fit's is that the cost's gradient in c vanishes.
        columns = [cost.hvp(point, e)[:5] if penalty else misses.jvp(point, e)[1] for e in np.eye(len(point))]
        condition, direct = np.array(columns).T, valuation.grad(point)
        total = direct[5:] - direct[:5] @ np.linalg.solve(condition[:, :5], condition[:, 5:])
        return total[:5] + total[5:] @ hidden.jacobian(X)

    return gradient


def by_bumping(count: int, penalty: float) -> Callable[[], Any]:
    """Bumps each quote and each hidden input, and fits again."""
    point = np.concatenate([X, weights(X, count)])
    refit = ad.record(lambda z: value(fit(z[:5], z[5:], penalty), z[5:]), point)
    hidden = ad.record(lambda x: weights(x, count), X)

    def gradient() -> Any:
        total = np.array([(refit(point + step) - refit(point - step)) / 2e-4 for step in 1e-4 * np.eye(len(point))])
        return total[:5] + total[5:] @ hidden.jacobian(X)

    return gradient


if __name__ == "__main__":
    methods = {"AIFT": by_aift, "naive theorem": by_naive_theorem, "bumping": by_bumping}
    for title, penalty in (("Exact fit", 0.0), ("Regularised best fit", 0.01)):
        print(f"{title}: value {price(X, 2, penalty):.12f}")
        for name, method in methods.items():
            times = [1e3 * min(timeit.repeat(method(n, penalty), number=1, repeat=3)) for n in (2, 20, 200, 2000)]
            print(f"  {name:14}{np.array2string(method(2, penalty)(), precision=6, floatmode='fixed')}")
            print(f"  {'':14}{', '.join(f'{ms:.2f}' for ms in times)} ms with 2, 20, 200 and 2,000 hidden inputs")
