"""A Nelson-Siegel-Svensson curve fitted to synthetic swap quotes: quote risk without any derivative code."""

from typing import Any

import numpy as np

from qlaift import ad

YEARS = np.arange(1.0, 31)
TENORS = np.array([1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30])
QUOTES = np.array([2.14, 2.25, 2.36, 2.44, 2.51, 2.63, 2.75, 2.79, 2.84, 2.86, 2.84, 2.82]) / 100
GUESS = np.array([0.02, 0.0, 0.0, 0.03, 2.0, 12.0])


def discounts(c: Any) -> Any:
    level, slope, hump, second_hump, scale, second_scale = c
    near, far = YEARS / scale, YEARS / second_scale
    zeros = level - (slope + hump) * np.expm1(-near) / near - hump * np.exp(-near)
    return np.exp(-YEARS * (zeros - second_hump * (np.expm1(-far) / far + np.exp(-far))))


def par_rates(c: Any) -> Any:
    factors = discounts(c)
    return ((1 - factors) / np.cumsum(factors))[TENORS - 1]


def npv(quotes: Any) -> Any:
    """Paying 2.5% on 100 million for eight years."""
    # The two time scales are barely determined, so a light penalty holds them near the guess.
    c = ad.least_squares(lambda c: np.concatenate([par_rates(c) - quotes, 1e-4 * (c[4:] - GUESS[4:])]), GUESS)
    factors = discounts(c)[:8]
    return 1e8 * (1 - factors[-1] - 0.025 * factors.sum())


def bumped_ladder() -> Any:
    return np.array([(npv(QUOTES + bump) - npv(QUOTES - bump)) / 0.02 for bump in 1e-6 * np.eye(len(QUOTES))])


if __name__ == "__main__":
    value, gradient = ad.value_and_grad(npv)(QUOTES)
    print(f"NPV {value:,.2f}")
    for tenor, delta, bumped in zip(TENORS, 1e-4 * gradient, bumped_ladder(), strict=True):
        print(f"{tenor:3}Y {delta:12,.2f}   bumped {bumped:12,.2f}")
