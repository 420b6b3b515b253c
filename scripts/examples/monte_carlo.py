"""Pathwise Greeks of a call, and what checkpoints save on many steps."""

import tracemalloc
from typing import Any

import numpy as np
from black_scholes import NAMES, closed_forms

from qlaift import ad

OPTION = np.array([1, 1.05, 1, 0.03, 0.2, 0.01])
PATHS, BATCHES = 100_000, 100


def batch_prices(x: Any, draws: Any) -> Any:
    """One price for each batch of paths, so that their spread gives the sampling error."""
    spot, strike, expiry, rate, volatility, dividend = x
    final = spot * np.exp((rate - dividend - volatility**2 / 2) * expiry + volatility * np.sqrt(expiry) * draws)
    return np.exp(-rate * expiry) * np.maximum(final - strike, 0).reshape(BATCHES, -1).mean(axis=1)


def greeks_and_errors() -> tuple[Any, Any]:
    by_batch = ad.jacobian(batch_prices)(OPTION, np.random.default_rng(1).standard_normal(PATHS))
    return by_batch.mean(axis=0), by_batch.std(axis=0, ddof=1) / np.sqrt(BATCHES)


def stepped_price(x: Any, draws: Any, wrap: Any) -> Any:
    """Under a volatility that falls as the price rises, the paths must be stepped."""
    spot, strike, expiry, rate, volatility, dividend = x
    step = expiry / len(draws)
    drift, root = (rate - dividend) * step, np.sqrt(step)

    def advance(prices: Any, block: Any) -> Any:
        for shocks in block:
            local = volatility * root / np.sqrt(prices)
            prices = prices * np.exp(drift - local**2 / 2 + local * shocks)
        return prices

    prices = spot * np.ones(draws.shape[1])
    for block in np.array_split(draws, int(np.sqrt(len(draws)))):
        prices = wrap(advance)(prices, block)
    return np.exp(-rate * expiry) * np.maximum(prices - strike, 0).mean()


def gradient_and_peak(draws: Any, wrap: Any) -> tuple[Any, int]:
    tracemalloc.start()
    gradient = ad.grad(stepped_price)(OPTION, draws, wrap)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return gradient, peak


if __name__ == "__main__":
    for name, greek, error, exact in zip(NAMES, *greeks_and_errors(), closed_forms(OPTION)[0], strict=True):
        print(f"{name:11}{greek:9.5f} ± {error:.5f}   closed form {exact:9.5f}")
    many = np.random.default_rng(2).standard_normal((365, 10_000))
    (plain, full), (checkpointed, small) = (gradient_and_peak(many, wrap) for wrap in (lambda f: f, ad.checkpoint))
    print(
        f"365 steps: peak {full / 1e6:.0f} MB, and {small / 1e6:.0f} MB with checkpoints, "
        f"{full / small:.1f} times less."
    )
    print(f"The gradients differ by {abs(plain - checkpointed).max():.0e}.")
