"""Trades' coupons on the user's curves, beside what their engines and our curves give at the same instant."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base.arrays import is_among, sorted_unique, totals
from qlaift._base.errors import QlaiftError, translated
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._objects.legs.repricing import lacks_curve, on_users_volatilities
from qlaift._objects.links.context import Linker
from qlaift._objects.links.quote_handles import QuoteHandles
from qlaift._objects.native.direct_calls import bound, calls, discounts, failures, without
from qlaift._objects.native.errors import is_unlinked
from qlaift._objects.trades.cross_currency import EngineFx, with_engine_spot_lags
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.coupons import NO_CURVE, NO_VOLATILITY, rows_of
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.market.pricer import Pricer

NPV_TOLERANCE = 1e-10  # of the largest nominal


class Npvs(NamedTuple):
    """Each trade's NPV in three ways; NaN where there is none. One in two currencies is valued in its engine's."""

    flows: Floats  # on the user's curves
    engine: Floats
    ours: Floats  # on our curves; only where those, or our exchange rates, are not the user's by construction
    sizes: Floats  # the largest nominals
    errors: dict[int, QlaiftError]  # of the engines

    def agree(self) -> Any:
        """For each trade, whether its coupons are worth what its engine says."""
        return abs(self.flows - self.engine) <= NPV_TOLERANCE * self.sizes


def reported_curves(table: Records, conversions: Mapping[int, EngineFx], count: int) -> Ints:
    """For each owner, a curve in the currency of its NPV."""
    reported = np.full(count, NO_CURVE)
    reported[table["owner"]] = table["discount"]
    reported[list(conversions)] = [conversion.reported for conversion in conversions.values()]
    return reported


def _engines_rates(owners: Ints, held_in: Ints, conversions: Mapping[int, EngineFx], rates: Floats) -> Floats:
    """The FX rate that takes each coupon from the currency of the curve `held_in` to that of its engine's NPV."""
    factors = np.ones(len(owners))
    for (owner, conversion), rate in zip(conversions.items(), rates, strict=True):
        rows = rows_of(owner, owners)
        first = conversion.curves[0]
        factors[rows] = rate ** ((held_in[rows] == first) - float(conversion.reported == first))
    return factors


def _on_our_curves(table: Records, linker: Linker, fit: Fit, conversions: Mapping[int, EngineFx], count: int) -> Floats:
    """Each owner's NPV on our fit, in the currency of its engine; NaN for those not in `table`."""
    context = linker.context
    reported = reported_curves(table, conversions, count)
    currencies = np.array(context.currencies)[reported[table["owner"]]]
    npvs = np.full(count, np.nan)
    for currency in sorted_unique(currencies).tolist():
        rows = with_engine_spot_lags(np.compress(currencies == currency, table), conversions, fit.model, currency)
        pricer = Pricer(resolve(rows, context.fixing_context()), fit.curves, currency)
        values = pricer.values(fit.state, rows["owner"].astype(int), count)
        npvs[rows["owner"]] = values[rows["owner"]]
    return npvs


def _have_any(rows: Bools, owners: Ints, count: int) -> Bools:
    """For each of `count` owners, whether it has any of these rows."""
    has_rows = np.zeros(count, bool)
    has_rows[owners[rows]] = True
    return has_rows


def _owned_by(is_chosen: Bools, table: Records) -> Records:
    """The rows of the chosen owners."""
    rows = is_chosen[table["owner"]]
    return table if rows.all() else np.compress(rows, table)


def compare(
    table: Records,
    instruments: Sequence[Any],
    conversions: Mapping[int, EngineFx],
    linker: Linker,
    fit: Fit,
    quote_handles: QuoteHandles,
) -> Npvs:
    """Values each trade by its coupons and by its engine. `table` must be sorted by owner."""
    context = linker.context
    curves = linker.term_structures()
    count = len(instruments)
    fixing_context = context.fixing_context()
    owners = table["owner"].astype(np.int64)
    sizes = np.zeros(count)
    np.maximum.at(sizes, owners, abs(table["nominal"]))
    is_converted = is_among(np.arange(count), list(conversions))
    # Without an engine nothing of QuantLib's converts two currencies.
    is_mixed = _have_any(table["discount"] != reported_curves(table, {}, count)[owners], owners, count)
    is_valued = np.bincount(owners, minlength=count) > 0
    is_valued &= ~_have_any(lacks_curve(table, fixing_context, curves), owners, count) & (is_converted | ~is_mixed)
    priced = [k for k in np.flatnonzero(is_valued).tolist() if isinstance(instruments[k], ql.Instrument)]
    functions = [bound(instruments[k], "NPV") for k in priced]
    failed = failures(functions)
    errors = {priced[k]: translated(error) for k, error in failed.items() if not is_unlinked(error)}
    priced = without(failed, priced)
    functions = without(failed, functions)
    is_valued[list(errors)] = False
    table = _owned_by(is_valued, table)
    owners = table["owner"].astype(np.int64)

    conversions = {k: conversions[k] for k in priced if k in conversions}
    settlements = [
        discounts(curves[k], np.array([conversion.settlement]))
        for conversion in conversions.values()
        for k in conversion.curves
    ]
    spots = calls(bound(conversion.spot, "value") for conversion in conversions.values())
    # A floating-rate bond does not hear of its pricer's volatility.
    with_options = np.flatnonzero(_have_any(table["volatility"] != NO_VOLATILITY, owners, count)).tolist()
    updates = calls(bound(instruments[k], "deepUpdate") for k in with_options if isinstance(instruments[k], ql.Bond))
    pricer = on_users_volatilities(table, context)
    values, (_, engines, quotes, spot_values, *factors) = pricer.values(
        curves, updates, calls(functions), quote_handles.lazy_values(), spots, *settlements
    )
    if conversions:
        todays = np.array(spot_values) * np.ravel(factors[1::2]) / np.ravel(factors[::2])
        values = values * _engines_rates(owners, pricer.held_in, conversions, todays)
    flows, engine, ours = np.full((3, count), np.nan)
    flows[is_valued] = totals(owners, values, count)[is_valued]
    engine[priced] = engines

    calibrated = [k for k, each in enumerate(fit.model.volatilities) if each.surface.solves]
    is_refitted = lacks_curve(table, fixing_context, context.given) | is_among(table["volatility"], calibrated)
    is_doubtful = _have_any(is_refitted, owners, count) | bool(fit.curves.fitted_bonds)
    is_doubtful[list(conversions)] = True
    doubtful = _owned_by(is_doubtful, table)
    if len(doubtful):
        ours = _on_our_curves(doubtful, linker, fit.moved(quote_handles.from_raw(quotes)), conversions, count)
    return Npvs(flows, engine, ours, sizes, errors)
