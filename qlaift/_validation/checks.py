"""The checks of adjoint NPVs and ladders against bumped ones. An error is the largest found, over its scale."""

from functools import partial

import numpy as np

from qlaift import ad
from qlaift._base.table import as_records, json_value
from qlaift._base.types import Bools, Floats
from qlaift._measures import ladders
from qlaift._measures.curves import are_curves_exact
from qlaift._measures.results import Risk, ladder_table, metadata_of
from qlaift._measures.totals import HEADLINE_ROLES
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.market.quotes import BASIS_POINT, VEGA_ROLES
from qlaift._validation.differences import BumpDirection, BumpResults
from qlaift._validation.verdicts import Json, check
from qlaift.ad._implicit import compare_adjoints

NPV_TOLERANCE = 1e-10
RATE_TOLERANCE = 1e-10
IDENTITY_TOLERANCE = 1e-9
# Rounding in a bump is proportional to the notional, so no ladder is scaled by less than a month's DV01.
LEAST_DURATION = 1 / 12
LOGNORMAL_FACTOR = 0.1  # on the bumps of a lognormal volatility
LADDER = "the largest delta"  # the report's name for the scale of a ladder's errors


class ErrorScales:
    """The sizes that errors are divided by: notionals for NPVs, and the largest delta for ladders.

    Each unit has its own largest: bp, pips, and each unit of vega.
    """

    def __init__(self, fit: Fit, position: Position, risk: Risk) -> None:
        table = position.coupons
        sizes = np.zeros(len(position))
        curves = np.where(table["reset_curve"] >= 0, table["reset_curve"], table["discount"])
        np.maximum.at(sizes, table["owner"], abs(table["nominal"]) * fit.fx_rates(curves, position.currency))
        self.notionals: Floats = np.where(sizes > 0, sizes, 1.0)  # each trade's largest; one if it has no flows
        self.least: Floats = LEAST_DURATION * BASIS_POINT * self.notionals  # the floor of each trade's ladder scale
        units = np.array(fit.model.quotes.units)

        def by_unit(delta: Floats) -> Floats:
            largest = np.zeros_like(delta)
            for unit in set(units):
                largest[..., units == unit] = abs(delta[..., units == unit]).max(axis=-1, keepdims=True)
            return largest

        self.trades: Floats = np.maximum(by_unit(risk.trade_delta), self.least[:, None])  # trades × quotes
        self.book: Floats = np.maximum(by_unit(risk.delta), np.linalg.norm(self.least))  # by quote


def _error_alone(risk: Risk, scales: ErrorScales, tolerance: float, quote: int, bumped: Floats) -> float:
    """The largest error of a quote's deltas, the trades' or the book's, over the tolerance."""
    of_trades = (abs(risk.trade_delta[:, quote] - bumped) / scales.trades[:, quote]).max()
    return float(max(of_trades, abs(risk.delta[quote] - bumped.sum()) / scales.book[quote]) / tolerance)


def _error_together(risk: Risk, scales: ErrorScales, tolerance: float, role: str, bumped: Floats) -> float:
    """The error of a role's total, over the tolerance."""
    return abs(_parallel_error(risk, scales, role, float(bumped.sum()))) / tolerance


def bump_directions(fit: Fit, risk: Risk, scales: ErrorScales, tolerance: float) -> list[BumpDirection]:
    """What to bump: each quote alone, then together all the quotes of each total."""
    labels = metadata_of(risk).labels
    alone = partial(_error_alone, risk, scales, tolerance)
    together = partial(_error_together, risk, scales, tolerance)
    shifts = np.eye(len(labels.ids))
    single = [
        BumpDirection(name, shifts[k], size_factor(fit, k), partial(alone, k)) for k, name in enumerate(labels.ids)
    ]
    factors = {"lognormal_vega": LOGNORMAL_FACTOR}
    parallel = [
        BumpDirection(
            f"all {role} quotes",
            labels.members(role) * labels.parallel,
            factors.get(role, 1.0),
            partial(together, role),
        )
        for role in _roles(risk)
    ]
    return single + parallel


def size_factor(fit: Fit, quote: int) -> float:
    """The factor on a quote's bumps: one, or a power of ten less where a pip is far more than 1 bp of the spot.

    JPYUSD is such a pair. A lognormal volatility's unit, 1%, is large too.
    """
    quotes = fit.model.quotes
    if quotes.units[quote] == "vol_pct":
        return LOGNORMAL_FACTOR
    ratios = [
        3 * BASIS_POINT * pair.spot / pair.pip
        for pair in fit.model.pairs
        if quotes.is_in_pips[quote]
        and (pair.quote == quote or (pair.link and quotes.curves[quote] in pair.link.curves))
    ]
    return float(10 ** np.floor(np.log10(min([1.0, *ratios]))))


def _roles(risk: Risk) -> list[str]:
    """The roles, of outright, basis and vega, that the market has quotes of."""
    return [role for role in (*HEADLINE_ROLES, *VEGA_ROLES) if role in metadata_of(risk).labels.roles]


def _parallel_error(risk: Risk, scales: ErrorScales, role: str, bumped: float) -> float:
    """The relative gap between the sum of a role's deltas and the delta from bumping them all together."""
    labels = metadata_of(risk).labels
    members = labels.members(role)
    gross = abs(risk.delta * labels.parallel)[members].sum()
    return float((risk.totals[role] - bumped) / max(gross, scales.book[members][0]))


class Comparison:
    """Adjoint results beside bumped ones: their errors, the checks on them, and the report's rows.

    `at_quotes` is the risk at the market's quotes, and gives the NPVs. `fit` and `risk` are those around which the
    bumps were made, which differ from it only if the quotes lie on a kink.
    """

    def __init__(self, fit: Fit, risk: Risk, at_quotes: Risk, scales: ErrorScales, bumped: BumpResults) -> None:
        self.fit, self.risk, self.at_quotes, self.scales, self.bumped = fit, risk, at_quotes, scales, bumped
        deltas = np.array([result.delta for result in bumped.deltas]).T
        count = len(risk.quote_ids)
        self.ladders = deltas[:, :count]  # bumped, trades × quotes
        self.book = self.ladders.sum(axis=0)
        self.parallels = dict(zip(_roles(risk), deltas[:, count:].sum(axis=0).tolist(), strict=True))
        self.book_errors = (risk.delta - self.book) / scales.book
        self.trade_errors = abs(risk.trade_delta - self.ladders) / scales.trades
        self.npv_errors = abs(at_quotes.trade_npv - bumped.npv) / scales.notionals

    def checks(self, tolerance: float, adjoints: Json | None) -> list[Json]:
        npvs = check("NPV of each trade", self.npv_errors, NPV_TOLERANCE, "notional", self.risk.trade_ids)
        fit_checks = *self._fit_checks(), *self.bumped.reference.checks, *self._bound_checks(adjoints)
        return [npvs, *self.ladder_checks(tolerance), *self._sum_checks(), *fit_checks]

    def ladder_checks(self, tolerance: float) -> list[Json]:
        risk = self.risk
        parallels = [_parallel_error(risk, self.scales, role, bumped) for role, bumped in self.parallels.items()]
        return [
            check("ladder of the book", self.book_errors, tolerance, LADDER, risk.quote_ids),
            check("ladder of each trade", self.trade_errors.max(axis=1), tolerance, LADDER, risk.trade_ids),
            check("buckets add to a parallel shift", parallels, tolerance, "gross delta", list(self.parallels)),
        ]

    def _sum_checks(self) -> list[Json]:
        risk = self.risk
        npv = (risk.trade_npv.sum() - risk.npv) / self.scales.notionals.sum()
        ladder = (risk.trade_delta.sum(axis=0) - risk.delta) / self.scales.book
        return [
            check("NPVs of trades add to the book", npv, NPV_TOLERANCE, "notional"),
            check("ladders of trades add to the book", ladder, IDENTITY_TOLERANCE, LADDER, risk.quote_ids),
        ]

    def _fit_checks(self) -> list[Json]:
        """That QuantLib's helpers give our fitted quotes, and that an exact fit reprices its instruments."""
        fit = self.fit
        theirs = self.bumped.reference.fitted
        checks = []
        quotes = fit.model.quotes
        calibration = fit.calibration

        def in_rate(name: str, rates: Floats, mask: Bools) -> Json:
            gaps = (rates - fit.fitted_rates) * quotes.miss_scales(fit.rates)
            return check(
                name, gaps[mask], RATE_TOLERANCE, "one, in rate", np.array(quotes.ids)[mask].tolist(), "in rate"
            )

        if theirs is not None and not np.isnan(theirs).all():
            priced = ~np.isnan(theirs)
            name = f"{priced.sum()} fitted quotes by QuantLib's helpers"
            checks.append(in_rate(name, quotes.to_rates(theirs), priced))
        if are_curves_exact(fit) and calibration.node:
            checks.append(in_rate("quotes reprice", fit.rates, quotes.is_fitted))
            moves = ad.jacobian(calibration.implied)(fit.state) @ fit.jacobian()
            stray = moves - np.eye(len(quotes.ids))[calibration.order]
            checks.append(check("an instrument has risk only to its quote", stray, IDENTITY_TOLERANCE, "that risk"))
        return checks

    def _bound_checks(self, adjoints: Json | None) -> list[Json]:
        """That the pseudo-inverse adjoint's error is within its bound, where there is one."""
        if not adjoints or adjoints["bound"] is None:
            return []
        excess = max(adjoints["error"] - adjoints["bound"], 0.0) / self.scales.book.max()
        return [check("pseudo-inverse within its bound", excess, IDENTITY_TOLERANCE, LADDER)]

    def totals(self) -> list[Json]:
        labels = metadata_of(self.risk).labels
        units = dict(zip(labels.roles, labels.units, strict=True))
        return [
            {"role": role, "unit": units[role], "delta": self.risk.totals[role], "bumped": bumped}
            for role, bumped in self.parallels.items()
        ]

    def buckets(self) -> list[Json]:
        """The report's row for each quote. Despite its key, "miss_bp" is in the row's unit."""
        metadata = metadata_of(self.at_quotes)
        return [
            row
            | {
                "delta": self.risk.delta[k],
                "unit": metadata.labels.units[k],
                "miss_bp": json_value(metadata.misses[k]),
                "bump": self.bumped.deltas[k].size,
                "bumped": self.book[k],
                "error": abs(self.book_errors[k]),
                "worst_trade_error": self.trade_errors[:, k].max(),
            }
            for k, row in enumerate(as_records(ladder_table(self.at_quotes)))
        ]

    def trades(self) -> list[Json]:
        """The report's row for each trade, with the bucket in which its error is largest."""
        risk = self.risk
        bumped = self.bumped
        units = metadata_of(self.risk).labels.units
        return [
            {
                "id": name,
                "npv": self.at_quotes.trade_npv[k],
                "reference_npv": bumped.npv[k],
                "npv_error": self.npv_errors[k],
                "quote": risk.quote_ids[worst],
                "unit": units[worst],
                "delta": risk.trade_delta[k, worst],
                "bumped": self.ladders[k, worst],
                "error": self.trade_errors[k, worst],
            }
            for k, (name, worst) in enumerate(zip(risk.trade_ids, self.trade_errors.argmax(axis=1), strict=True))
        ]

    def sweeps(self) -> list[Json]:
        """For each swept quote, the book's error at each bump size."""
        return [
            {
                "quote": self.risk.quote_ids[k],
                "bump_bp": list(deltas),
                "error": [abs(delta - self.risk.delta[k]) / self.scales.book[k] for delta in deltas.values()],
            }
            for k, deltas in self.bumped.sweeps.items()
        ]


def _gap(exact: Floats, inexact: Floats, error: float, bound: float | None) -> Json:
    largest = abs(exact - inexact).max() / max(abs(exact).max(), 1e-300)
    return {"error": error, "bound": bound, "norm": float(np.linalg.norm(exact)), "largest_share": float(largest)}


def adjoint_comparison(fit: Fit, position: Position) -> Json | None:
    """Exact against pseudo-inverse risk, as Euclidean norms of ladders; None where the two coincide."""
    if fit.calibration.has_smiles:  # the bound is that of one best fit, and each smile is another
        exact, inexact = (ladders.risk(fit, position, "book", name).delta for name in ("exact", "pseudo-inverse"))
        return _gap(exact, inexact, float(np.linalg.norm(exact - inexact)), None) | {"has_smiles": True}
    with fit.at_solution() as tape:
        node = fit.calibration.node
        if not node or len(node.solver.state()[1]) == node.size:  # as many residuals as unknowns
            return None
        both = compare_adjoints(tape, position.value_and_gradient(fit.state)[1] * BASIS_POINT)
    return _gap(both.exact, both.pseudo_inverse, both.error, both.bound)
