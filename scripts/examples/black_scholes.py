"""A call's six Greeks and its Hessian, against the closed forms."""

import math
from typing import Any

import numpy as np

from qlaift import ad

NAMES = ("spot", "strike", "expiry", "rate", "volatility", "dividend")
OPTION = np.array([1, 1, 30 / 365, 0.05, 0.2, 0])


def call(x: Any) -> Any:
    spot, strike, expiry, rate, volatility, dividend = x
    width = volatility * np.sqrt(expiry)
    d1 = (np.log(spot / strike) + (rate - dividend) * expiry) / width + width / 2
    asset, cash = spot * np.exp(-dividend * expiry), strike * np.exp(-rate * expiry)
    return asset * ad.norm_cdf(d1) - cash * ad.norm_cdf(d1 - width)


def closed_forms(x: Any) -> tuple[Any, Any]:
    """The gradient and the Hessian, from those in the discounted asset, the discounted strike and σ√T."""
    s, k, t, r, v, q = x
    asset, cash, width = s * math.exp(-q * t), k * math.exp(-r * t), v * math.sqrt(t)
    d1 = math.log(asset / cash) / width + width / 2
    d2, vega = d1 - width, asset * math.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)
    n1, n2 = (math.erfc(-d / math.sqrt(2)) / 2 for d in (d1, d2))
    # First and second derivatives of the price in the logarithms of those three.
    first = np.array([asset * n1, -cash * n2, vega * width])
    second = np.diag(first) + vega / width * np.array(
        [[1, -1, -d2 * width], [-1, 1, d1 * width], [-d2 * width, d1 * width, d1 * d2 * width**2]]
    )
    inner = np.array([[1 / s, 0, -q, 0, 0, -t], [0, 1 / k, -r, -t, 0, 0], [0, 0, 1 / (2 * t), 0, 1 / v, 0]])
    bend = -np.diag([first[0] / s**2, first[1] / k**2, first[2] / (2 * t**2), 0, first[2] / v**2, 0])
    bend[2, 5] = bend[5, 2] = -first[0]
    bend[2, 3] = bend[3, 2] = -first[1]
    return first @ inner, inner.T @ second @ inner + bend


if __name__ == "__main__":
    (price, greeks), hessian = ad.value_and_grad(call)(OPTION), ad.hessian(call)(OPTION)
    expected_greeks, expected_hessian = closed_forms(OPTION)
    print(f"price {price:.15f}")
    for name, greek, expected in zip(NAMES, greeks, expected_greeks, strict=True):
        print(f"{name:11}{greek:19.15f}   closed form{expected:19.15f}")
    print(np.array2string(hessian, precision=6, suppress_small=True))
    print(f"The Hessian is within {abs(hessian - expected_hessian).max():.0e} of its closed form.")
