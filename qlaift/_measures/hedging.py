"""Risk in terms of other instruments, and the positions in them that flatten the ladder."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from qlaift import ad
from qlaift._base.errors import InputError, listing, warn
from qlaift._base.table import Table, shown
from qlaift._base.types import Floats, Ints
from qlaift._base.words import name_finder
from qlaift._measures.curves import quote_styles
from qlaift._measures.key_rates import KeyRates
from qlaift._measures.ladders import value_and_delta, warn_of_kinks
from qlaift._rates.book.position import Position
from qlaift._rates.book.tapes import ladders
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.market.implied_quotes import ImpliedRates
from qlaift._rates.market.quotes import BASIS_POINT, NO_QUOTE, Quotes

Method = Literal["least_squares", "key_rates"]
MOST_LEFT = 0.2  # the share of a gross delta that a hedge may leave without a warning
ROUNDING = 1e-6  # as a share of the whole gross delta
# What one futures lot gains when its price rises 0.01, as the exchanges specify it.
LOT_VALUES = {("future", code): 25.0 for code in ("EUR", "USD", "GBP", "CHF")} | {("future_1m", "USD"): 41.67}


class Hedge(Table):
    """Columns: id, par_rate, delta, notional and lots. `residual` is the ladder that is left, in quote order."""

    residual: Floats


def _chosen(market_quotes: Quotes, instruments: Quotes | Sequence[str] | None) -> tuple[Quotes, Ints]:
    """The quotes that define the hedge instruments, and the positions of those instruments among them."""
    if instruments is None:
        is_in_use = ~market_quotes.is_expired & (market_quotes.weights > 0)
        return market_quotes, np.flatnonzero(is_in_use & ~market_quotes.is_volatility)
    if isinstance(instruments, Quotes):
        quotes = instruments
        chosen = np.arange(len(instruments.ids))
        if direct := [name for name, is_direct in zip(quotes.ids, quotes.is_direct, strict=True) if is_direct]:
            raise InputError(f"{listing(direct)} can hedge only as the market's own quotes. Name those by their ids.")
    else:
        quotes = market_quotes
        chosen = np.array(
            [market_quotes.numbers[name_finder("quote", market_quotes.ids)(name)] for name in instruments]
        )
    if volatilities := [quotes.ids[k] for k in chosen if quotes.is_volatility[k]]:
        raise InputError(
            f"{listing(volatilities)} cannot hedge, as a volatility names no trade. Remove them, and add the options "
            "that you would buy to the book."
        )
    if expired := [quotes.ids[k] for k in chosen if quotes.is_expired[k]]:
        raise InputError(f"{listing(expired)} cannot hedge, having expired. Remove them.")
    return quotes, chosen


def _par_rates(fit: Fit, quotes: Quotes, chosen: Ints) -> tuple[Floats, Floats, Floats]:
    """The instruments' rates, their annuities, and the rates' derivatives in the market's quotes."""
    rates = np.zeros(len(chosen))
    annuities = np.ones(len(chosen))
    moves = np.zeros((len(chosen), len(fit.rates)))
    is_direct = quotes.is_direct[chosen]
    rates[is_direct] = fit.rates[chosen[is_direct]]
    moves[is_direct, chosen[is_direct]] = 1.0
    if not is_direct.all():
        implied = ImpliedRates(quotes, quotes.flows(fit.model.fixing_context), fit.curves, chosen[~is_direct])
        rates[~is_direct] = implied(fit.state)
        annuities[~is_direct] = implied.legs(fit.state)[1]
        moves[~is_direct] = ad.jacobian(implied)(fit.state) @ fit.jacobian()
    return rates, annuities, moves


def _fx_swap_pip(quotes: Quotes, k: int) -> float:
    """The pip of FX swap `k`. Its first coupon is the far date's outright, scaled so that a pip reads as 1 bp."""
    return float(BASIS_POINT / quotes.coupons["nominal"][quotes.coupons["owner"] == k][0])


def _unit_delta(fit: Fit, currency: str, quotes: Quotes, k: int, rate: float, annuity: float) -> float:
    """The gain for +1 bp or pip in quote `k`, from paying its rate on a notional of one or selling one futures lot."""

    def present_value(amount: float, curve: int, day: int = 0) -> float:
        dates = np.array([max(day, fit.model.curves[curve].reference)])
        return float(amount * np.exp(fit.log_discounts(curve, dates))[0] * fit.fx_rates(np.array([curve]), currency)[0])

    kind = quotes.kinds[k]
    coupons = quotes.coupons[quotes.coupons["owner"] == k]
    if kind == "fx_spot":
        pair = next(pair for pair in fit.model.pairs if pair.quote == k)
        if pair.link:
            return present_value(pair.pip, pair.link.curves[1], pair.link.spot_date)
        return pair.pip * fit.fx_rate(pair.name[3:], currency)
    if quotes.is_direct[k]:
        return np.nan  # nothing trades at a zero rate or a turn
    curve = fit.model.curves[quotes.curves[k]]
    if quotes.is_future[k]:
        return present_value(LOT_VALUES.get((kind, curve.currency), np.nan), curve.discount)
    if kind in ("deposit", "fra"):
        return present_value(BASIS_POINT / (1 / coupons["span"][0] + rate), curve.discount, coupons["first"][0])
    if kind == "fx_swap":
        return present_value(_fx_swap_pip(quotes, k), coupons["discount"][0], coupons["reset"][0])
    return present_value(annuity * BASIS_POINT, coupons["discount"][coupons["leg"] == 1][0])


def _spot_delta_of_fx_swaps(fit: Fit, currency: str, quotes: Quotes, chosen: Ints, notionals: Floats) -> Floats:
    """The ladder of the FX swaps' deltas to spot. They arise as a swap's equal notionals differ in present value."""
    ladder = np.zeros(len(fit.rates))
    for k, notional in zip(chosen.tolist(), notionals.tolist(), strict=True):
        if quotes.kinds[k] == "fx_swap" and quotes.miss_divisors[k] != NO_QUOTE:
            outrights = quotes.coupons[quotes.coupons["owner"] == k][:2]
            curve = int(outrights["discount"][0])
            far, near = np.exp(fit.log_discounts(curve, outrights["reset"]))
            fx_rate = fit.fx_rate(fit.model.curves[curve].currency, currency)
            ladder[quotes.miss_divisors[k]] += notional * _fx_swap_pip(quotes, k) * (far - near) * fx_rate
    return ladder


def _solved(moves: Floats, risk: Floats) -> Floats:
    """The deltas in the instruments' rates that come closest to `risk`. Each row of `moves` is one rate's slopes."""
    delta, _, rank, _ = np.linalg.lstsq(moves.T, risk, rcond=1e-9)
    if rank < len(moves):
        warn(f"only {rank} of the {len(moves)} instruments move independently, so this is the smallest of many hedges.")
    return np.asarray(delta)


def _maturities(quotes: Quotes) -> Ints:
    """Each quote's last day of accrual, or else its pillar."""
    ends = np.zeros(len(quotes.ids), np.int64)
    np.maximum.at(ends, quotes.coupons["owner"], quotes.coupons["end"])
    return np.where(ends > 0, ends, quotes.pillars)


def _key_rate_deltas(fit: Fit, position: Position, quotes: Quotes, chosen: Ints) -> Floats:
    """The deltas in the instruments' rates that match the book's key-rate deltas at their own maturities.

    A direct quote, such as a spot or a turn, is its own key rate.
    """
    is_direct = quotes.is_direct[chosen]
    implied = chosen[~is_direct]
    maturities = _maturities(quotes)[implied]
    dates = [np.unique(maturities[quotes.curves[implied] == curve]) for curve in range(len(fit.model.curves))]
    key_rates = KeyRates(fit, dates)
    direct, place = np.unique(chosen[is_direct], return_inverse=True)
    state, slopes = key_rates.slopes(fit, direct.tolist())
    moves = np.zeros((len(chosen), slopes.shape[1]))
    moves[is_direct, place] = 1.0
    if len(implied):
        rates = ImpliedRates(quotes, quotes.flows(fit.model.fixing_context), key_rates.curves, implied)
        moves[~is_direct] = ad.jacobian(rates)(state) @ slopes
    return _solved(moves, ladders(key_rates.tape(position), state, slopes)[1][0])


def _warn_if_much_is_left(market: Quotes, quotes: Quotes, chosen: Ints, ladder: Floats, residual: Floats) -> None:
    """Warns if a hedge leaves much of the delta to the quotes that share a curve and a role with an instrument."""
    hedged = set(zip(quotes.curves[chosen].tolist(), quotes.roles[chosen].tolist(), strict=True))
    could_hedge = np.array([pair in hedged for pair in zip(market.curves.tolist(), market.roles.tolist(), strict=True)])
    for in_unit in (could_hedge & ~market.is_in_pips, could_hedge & market.is_in_pips):
        before, left = abs(ladder[in_unit]).sum(), abs(residual[in_unit]).sum()
        if left > MOST_LEFT * before + ROUNDING * abs(ladder).sum():
            return warn(
                f"this hedge leaves a gross delta of {shown(left)} on its instruments' curves, of {shown(before)} "
                "before, as least squares does not hedge one quote with its neighbours. For that use "
                'method="key_rates", or --method key_rates.'
            )


def hedge(
    fit: Fit,
    position: Position,
    instruments: Quotes | Sequence[str] | None,
    method: Method,
    bumped: Floats | float = 0.0,
) -> Hedge:
    """The hedge of the book's ladder by least squares, or of its key rates.

    `instruments` are other instruments on the same curves, or ids of the market's own quotes; None means all of those.
    Volatilities are no instruments, so vega stays in the residual.
    `bumped` is the ladder of the trades that are not on the tape.
    """
    quotes, chosen = _chosen(fit.model.quotes, instruments)
    warn_of_kinks(fit, position)
    ladder = value_and_delta(fit, position)[1] + bumped
    rates, annuities, moves = _par_rates(fit, quotes, chosen)
    delta = _key_rate_deltas(fit, position, quotes, chosen) if method == "key_rates" else _solved(moves, ladder)
    unit_deltas = [
        _unit_delta(fit, position.currency, quotes, k, rate, annuity)
        for k, rate, annuity in zip(chosen, rates, annuities, strict=True)
    ]
    sizes = delta / np.array(unit_deltas)
    spot_deltas = _spot_delta_of_fx_swaps(fit, position.currency, quotes, chosen, -sizes)
    residual = ladder - moves.T @ delta + spot_deltas
    # A spot among the instruments also hedges what the FX swaps add to its delta.
    for place in np.flatnonzero(quotes.roles[chosen] == "spot"):
        spot = chosen[place]
        sizes[place] += spot_deltas[spot] / unit_deltas[place]
        residual[spot] -= spot_deltas[spot]
        spot_deltas[spot] = 0.0
    if method == "least_squares":
        _warn_if_much_is_left(fit.model.quotes, quotes, chosen, ladder, residual)
    is_future = quotes.is_future[chosen]
    is_in_pips = quotes.is_in_pips[chosen]
    unit = "bp or pip" if is_in_pips.any() else "bp"
    is_vega = fit.model.quotes.is_volatility
    left, before = (abs(each[~is_vega]).max(initial=0.0) for each in (residual, ladder))
    outcome = f"The largest market delta left is {shown(left)}, of {shown(before)} before."
    if method == "key_rates":  # it offsets a quote with its neighbours, so the largest single delta may well stay
        outcome = "It flattens the key rates at the instruments' maturities."
    result = Hedge(
        f"Delta in {position.currency} for 1 {unit} in each instrument's rate, and "
        f"the hedge: a positive notional pays that rate, positive lots buy.\n{outcome}"
        + " Vega is not hedged."
        * bool(is_vega.any()),
        {
            "id": [quotes.ids[k] for k in chosen],
            "par_rate": np.where(is_in_pips, rates * quotes.pips[chosen] / BASIS_POINT, rates),
            "delta": delta,
            "notional": np.where(is_future, np.nan, -sizes),
            "lots": np.where(is_future, sizes, np.nan),
        }
        | ({"unit": np.where(is_in_pips, "pip", "bp").tolist()} if is_in_pips.any() else {}),
        {"par_rate": quote_styles(~is_in_pips), "notional": ",.0f", "lots": ",.1f"},
    )
    result.residual = residual
    return result
