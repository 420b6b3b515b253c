"""The reference: an independent pricer of every trade at any quoted rates, which validation bumps."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from qlaift._base.errors import InputError
from qlaift._base.types import Floats
from qlaift._validation.verdicts import Json

BOOTSTRAP = "quantlib-bootstrap"
REFIT = "a Newton refit without adjoints"
REFIT_SHARES = "the refit evaluates qlaift's residuals and their forward Jacobian"


@dataclass(frozen=True)
class Reference:
    """A pricer to bump, and what the report says about it."""

    name: str
    method: str  # how it prices, in words
    shares: str  # what it has in common with qlaift, and so cannot check
    prices: Callable[[Floats], Floats]  # from the quoted rates, each trade's NPV in the reporting currency
    fitted: Floats | None = None  # the quotes that QuantLib implies from our curves, NaN where it has none
    why: str = ""  # a sentence on why this reference was chosen
    checks: tuple[Json, ...] = ()  # those that only this reference can make
    restart: Callable[[], None] = lambda: None  # after it, no digit of a price depends on the prices before it


def cross_rate(rates: Mapping[str, float], source: str, target: str) -> float:
    """The FX rate from `source` to `target`, crossed through the fewest pairs. EURUSD is dollars for one euro."""
    worth = {source: 1.0}  # of one `source`, in each currency reached
    queue = [source]
    for currency in queue:
        for pair, rate in rates.items():
            for given, received, price in ((pair[:3], pair[3:], rate), (pair[3:], pair[:3], 1 / rate)):
                if given == currency and received not in worth:
                    worth[received] = worth[currency] * price
                    queue.append(received)
    if target not in worth:
        raise InputError(f"the reference has no fx rate from {source} to {target}.")
    return worth[target]
