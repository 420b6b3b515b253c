"""The reference for a market from files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from qlaift._base.errors import listing, naming
from qlaift._base.types import Floats
from qlaift._files.terms.specs import MarketSpec, QuoteSpec
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._validation import stock
from qlaift._validation.objective import Objective
from qlaift._validation.reference import BOOTSTRAP, REFIT, Reference
from qlaift._validation.refit import Refit
from qlaift._validation.stock.helpers import DIRECT, has_helper
from qlaift._validation.stock.pairs import pair_of
from qlaift._validation.stock.trades import npv_currency
from qlaift._validation.verdicts import Json, check

SMILE_TOLERANCE = 1e-10  # in rate; for a lognormal volatility, 1% counts as 1 bp
SHARES = "the splitting of files into cells and the finding of their columns, and QuantLib's holidays"


def _unit(spec: MarketSpec, quote: QuoteSpec) -> float:
    """The change in a quote that its delta is for."""
    if quote.point:
        return 1e-4 if next(table.is_normal for table in spec.volatilities if table.name == quote.curve) else 0.01
    if quote.kind == "fx_spot":
        return pair_of(spec, str(quote.tenor)[:3], str(quote.tenor)[3:]).pip
    return {"fx_swap": 1.0, "future": -0.01, "future_1m": -0.01}.get(quote.kind, 1e-4)


class StockBook:
    """A position's trades on a stock market."""

    def __init__(self, fit: Fit, position: Position, market: stock.StockMarket) -> None:
        self.fit, self.market, spec = fit, market, market.spec
        self._units = np.array([_unit(spec, quote) for quote in spec.quotes])
        self.fitted = [
            k
            for k, quote in enumerate(spec.quotes)
            if quote.kind not in DIRECT and not quote.point and quote.weight and not fit.model.quotes.is_expired[k]
        ]
        self._quantities = position.quantities
        self.trades, currencies = [], []
        for name, (parsed, number) in zip(position.ids, position.trades.origins, strict=True):
            with naming(f"trade {name}"):
                self.trades.append(market.trade(parsed, number))
            currencies.append(npv_currency(parsed, number))
        codes, self._currency_numbers = np.unique(currencies, return_inverse=True)
        self._fx_quotes = [market.exchange.rate(code, spec.currency or position.currency) for code in codes.tolist()]

    def values(self, rates: Floats) -> list[float]:
        """The quotes, moved by as many of their own units as `rates` are moved by basis points."""
        return list(self.fit.values + (rates - self.fit.rates) / BASIS_POINT * self._units)

    def reset(self) -> None:
        """Resets the market to the fit's quotes."""
        self.market.reset(self.values(self.fit.rates))

    def fx_rates(self) -> Floats:
        """For each trade, today's price in the reporting currency of the one that QuantLib values it in."""
        return np.array([quote.value() for quote in self._fx_quotes])[self._currency_numbers]

    def npvs(self) -> Floats:
        """Each trade's NPV in the reporting currency, on the market as it stands."""
        self.market.refresh_volatilities()
        return np.asarray(stock.npvs(self.trades) * self._quantities * self.fx_rates())

    def pricer(self, move: Callable[[Floats], None]) -> Callable[[Floats], Floats]:
        def prices(rates: Floats) -> Floats:
            move(rates)
            return self.npvs()

        return prices

    def smile_checks(self) -> tuple[Json, ...]:
        """The check of our fitted smiles against the reference's, if a trade reads one. Call it at the quotes."""
        self.market.refresh_volatilities()
        theirs = {k: value for each in self.market.volatilities.values() for k, value in each.fitted().items()}
        if not theirs:
            return ()
        ours = self.fit.model.quotes.to_values(self.fit.fitted_rates)
        gaps = [(ours[k] - value) / self._units[k] * BASIS_POINT for k, value in theirs.items()]
        ids = [self.market.spec.quotes[k].id for k in theirs]
        return (
            check("fitted smiles by SciPy and QuantLib's SABR", gaps, SMILE_TOLERANCE, "one, in rate", ids, "in rate"),
        )

    def obstacle(self) -> str | None:
        """Why QuantLib cannot bootstrap this market."""
        spec, fitted = self.market.spec, self.fitted
        if chosen := [curve.name for curve in spec.curves if curve.smoothing or curve.pillars]:
            return f"QuantLib's bootstrap takes no pillars or smoothing, which are stated for {listing(chosen)}."
        if odd := [spec.quotes[k].id for k in fitted if not has_helper(spec, spec.quotes[k])]:
            return f"QuantLib has no helper with the conventions of {listing(odd)}."
        based = [curve.name for curve in spec.curves if curve.base]
        if any(spec.quotes[k].curve in based for k in fitted) or (based and self.market.needs_joint_bootstrap()):
            return f"QuantLib's bootstrap cannot fit {listing(based)} over a base curve."
        constant = [spec.quotes[k].id for k in fitted if spec.quotes[k].kind == "xccy" and not spec.quotes[k].reset]
        if constant and self.market.needs_joint_bootstrap():  # that helper keeps the forecasts of the first guess
            return f"QuantLib's joint bootstrap misprices constant notionals, as in {listing(constant, 3)}."
        if len({(spec.quotes[k].curve, self.market.helper(k).pillarDate()) for k in fitted}) < len(fitted):
            return "Some quotes share a pillar, which QuantLib's bootstrap refuses."
        return None


def _bootstrapped(book: StockBook) -> Reference:
    def bootstrap(is_for_bumps: bool) -> None:
        with naming("QuantLib's bootstrap"):
            book.market.bootstrap(book.fitted, is_for_bumps)

    def restart() -> None:
        book.reset()
        bootstrap(is_for_bumps=True)

    bootstrap(is_for_bumps=False)
    prices = book.pricer(lambda rates: book.market.move(book.values(rates)))
    why = "The fit is exact, and QuantLib has a helper for each quote."
    return Reference(
        BOOTSTRAP,
        "stock QuantLib's own helpers, bootstrap and pricing",
        SHARES,
        prices,
        why=why,
        checks=book.smile_checks(),
        restart=restart,
    )


def _refitted(book: StockBook, why: str, confirms_fit: bool) -> Reference:
    fit, refit = book.fit, Refit(book.fit)
    objective = Objective(fit, book.market, book.fitted)
    # A spot scales the misses of swap points, so the minimum is confirmed at other spots too.
    is_spot = fit.model.quotes.roles == "spot"
    fits = [fit, refit.at(fit.rates * (1 + 0.01 * is_spot))] if is_spot.any() else [fit]
    checks = objective.checks([(each.parameters, book.values(each.rates)) for each in fits]) if confirms_fit else ()
    prices = book.pricer(lambda rates: objective.move_to(refit.nodes(rates), book.values(rates)))
    method = f"{REFIT}, with curves, quotes and trades priced by stock QuantLib"
    shares = f"{SHARES}; and the residuals that each bump refits, which SciPy confirms on QuantLib's prices"
    implied = objective.implied()
    return Reference("refit", method, shares, prices, implied, why, (*checks, *book.smile_checks()), book.reset)


@contextmanager
def files_reference(
    fit: Fit, position: Position, spec: MarketSpec, failure: str | None, confirms_fit: bool = True
) -> Iterator[Reference]:
    """QuantLib's bootstrap, unless it cannot be had or has shown a `failure`; else a refit.

    Without `confirms_fit` a refit lacks the slow checks of its objective. QuantLib's settings are changed while the
    reference is open.
    """
    with stock.stock_market(spec) as market:
        with naming("the reference"):
            book = StockBook(fit, position, market)
            why = failure or book.obstacle()
            reference = _refitted(book, why, confirms_fit) if why else _bootstrapped(book)
        yield reference
