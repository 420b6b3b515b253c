"""Warnings about quotes, fixings and forwards at levels that no market would show.

Throughout, `rates` has one entry for each of the market's quotes, and `numbers` are positions among those.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from qlaift._base.arrays import median
from qlaift._base.errors import listing
from qlaift._base.types import Bools, Floats, Ints
from qlaift._rates.cashflows.indexes import Index
from qlaift._rates.checks.units import (
    RateLevel,
    are_apart,
    by_pillar,
    in_use,
    likely_unit,
    out_of_scale,
    outrights,
    slack,
)
from qlaift._rates.dates import iso
from qlaift._rates.market.model import MarketModel
from qlaift._rates.matrices import runs

LOWEST_RATE = -0.025  # the lowest on record are near −1%
HIGHEST_RATES = {"CHF": 0.1, "JPY": 0.1}  # where percent figures are small enough to pass for decimals
WIDEST_SPREAD = 0.049
WIDEST_SPREADS = {"basis": 0.01, "xccy": 0.03, "turn": WIDEST_SPREAD, "jump_factor": np.inf}
RECENT_DAYS = 400  # older fixings set no coupon that is still to be paid


def _percent(rate: float) -> str:
    return f"{rate:.2%}" if abs(rate) >= 0.001 else f"{100 * rate:.3g}%"


def _named(model: MarketModel, rates: Floats, numbers: Ints) -> str:
    """The start of a warning: which quotes are meant, and what rates they stand for."""
    ids = listing([model.quotes.ids[k] for k in numbers])
    named_rates = rates[numbers]
    if len(named_rates) == 1:
        return f"quote {ids} stands for {_percent(named_rates[0])}"
    return f"quotes {ids} stand for {_percent(named_rates.min())} to {_percent(named_rates.max())}"


def _years(model: MarketModel, numbers: Ints) -> Floats:
    return (model.quotes.pillars[numbers] - model.asof) / 365


def _among_neighbours(model: MarketModel, rates: Floats, numbers: Ints, tolerance: float) -> str | None:
    """A warning for those of one curve's quotes, in pillar order, that are out of scale with their neighbours."""
    if len(numbers) < 2:
        return None
    years = _years(model, numbers)
    is_trusted = model.quotes.is_future[numbers]  # a price has no unit to get wrong
    is_odd, is_too_large = out_of_scale(rates[numbers], tolerance * slack(years[:-1], years[1:]), is_trusted)
    if not is_odd.any():
        return None
    return (
        f"{_named(model, rates, numbers[is_odd])}, far from the rest of the curve, at about "
        f"{_percent(RateLevel.of(rates[numbers[~is_odd]]).usual)}. It may be {likely_unit(is_too_large)}."
    )


def _beside_other_curves(model: MarketModel, rates: Floats, numbers: Ints) -> str | None:
    """A warning for a curve whose quotes are out of scale with those of the currency's most quoted curve."""
    curves = model.quotes.curves[numbers]
    pillars = model.quotes.pillars
    main = int(np.bincount(curves).argmax())
    reference = numbers[curves == main]
    for curve in sorted(set(curves.tolist()) - {main}):
        on_curve = numbers[curves == curve]
        nearest = np.clip(pillars[on_curve], pillars[reference[0]], pillars[reference[-1]])
        allowed = 0.003 + slack(_years(model, on_curve), (nearest - model.asof) / 365)
        expected = np.interp(nearest, pillars[reference], rates[reference])
        if are_apart(rates[on_curve], expected, allowed).mean() > 0.5:
            return (
                f"{_named(model, rates, on_curve)}: the whole of curve {model.curves[curve].name} is far from "
                f"{model.curves[main].name}, at about {_percent(RateLevel.of(expected).usual)}. One of the two may be "
                "in another unit: percent for decimals, or decimals for percent."
            )
    return None


def _as_a_market(model: MarketModel, rates: Floats, numbers: Ints, currency: str) -> str | None:
    """A warning for a currency's quotes that agree with each other, but are too high or too low for any market."""
    levels = rates[numbers]
    low, high = levels.min(), levels.max()
    is_odd = (
        (levels < LOWEST_RATE) | (levels > HIGHEST_RATES.get(currency, np.inf)) | (levels > max(0.15 + low, 4 * low))
    )
    if is_odd.any():
        named = _named(model, rates, numbers[is_odd])
        return f"{named}, which is no likely rate in {currency}. It may be {likely_unit(True)}."
    is_shrunk = 0 < high / 4 < low < high < min(0.001, low + 0.0002) and len(levels) > 2
    if is_shrunk and _years(model, numbers)[-1] > 1.9 and not model.quotes.is_future[numbers].any():
        return (
            f"{_named(model, rates, numbers)}: every rate in {currency} is below 0.1%, and all lie within 2 bp. "
            f"They may be {likely_unit(False)}."
        )
    return None


def _wide_spreads(model: MarketModel, rates: Floats, numbers: Ints, level: float) -> str | None:
    """A warning for those of a curve's basis and turn quotes that are too wide for a spread."""
    widest = [WIDEST_SPREADS.get(model.quotes.kinds[k], 0.2) for k in numbers.tolist()]
    odd = numbers[abs(rates[numbers]) > np.maximum(widest, level / 4)]
    if not len(odd):
        return None
    return f"{_named(model, rates, odd)}, too wide for a spread. It may be in basis points, written as percent."


def _by_curve(model: MarketModel, is_chosen: Bools) -> defaultdict[int, Ints]:
    """The chosen quotes of each curve, in pillar order."""
    numbers = by_pillar(model.quotes, is_chosen)
    numbers = numbers[np.argsort(model.quotes.curves[numbers], kind="stable")]
    groups = {curve: numbers[run] for curve, run in runs(model.quotes.curves[numbers]).items()}
    return defaultdict(lambda: numbers[:0], groups)


def quote_warnings(model: MarketModel, rates: Floats) -> list[str]:
    """Warnings for quotes that may be in another unit, judged by their neighbours, other curves and real markets."""
    quotes = model.quotes
    warnings = list[str | None]()
    outright, basis = (_by_curve(model, in_use(quotes, role)) for role in ("outright", "basis"))
    spreads = _by_curve(model, in_use(quotes, "basis") | in_use(quotes, "turns"))
    for currency in dict.fromkeys(model.fixing_context.currencies):
        curves = [k for k, curve in enumerate(model.curves) if curve.currency == currency]
        found = [_among_neighbours(model, rates, outright[k], 1) for k in curves]
        numbers = outrights(model, currency)
        if len(numbers) and not any(found):
            found = [_beside_other_curves(model, rates, numbers) or _as_a_market(model, rates, numbers, currency)]
        level = abs(RateLevel.of(rates[numbers]).usual) if len(numbers) else np.inf
        warnings += found + [
            _wide_spreads(model, rates, np.sort(spreads[k]), level) or _among_neighbours(model, rates, basis[k], 1 / 3)
            for k in curves
        ]
    return [warning for warning in warnings if warning]


def fixing_warnings(model: MarketModel, rates: Floats, indexes: Iterable[Index]) -> list[str]:
    """Warnings for recent fixings that may be in another unit than the others, or than their currency's first quote."""
    warnings = []
    asof = model.asof
    for index in indexes:
        is_recent = index.fixings.dates > asof - RECENT_DAYS
        if not is_recent.any():
            continue
        numbers = outrights(model, index.currency)
        if not len(numbers):
            continue
        first = next(iter(numbers[model.quotes.curves[numbers] == index.curve]), numbers[0])
        days, fixed = index.fixings.dates[is_recent], index.fixings.rates[is_recent]
        # Central banks have moved by 1% in a day, and by 5% in a year.
        allowed = 0.005 + 0.02 * np.diff(days, append=asof) / 365
        allowed[-1] += slack(_years(model, numbers[numbers == first]), np.zeros(1))[0]
        is_odd, is_too_large = out_of_scale(
            np.append(fixed, rates[first]), allowed, np.arange(len(days) + 1) == len(days)
        )
        # A series that wanders through zero has every ratio, so the larger of the two must be large outright.
        small, large = (abs(rates[first]), abs(fixed)) if is_too_large else (abs(fixed), abs(rates[first]))
        is_odd[:-1] &= (large > 0.008) & (large > (5 if is_too_large else 40) * small)
        if not is_odd.any():
            is_odd, is_too_large = np.append(abs(fixed) > RateLevel.of(rates[numbers]).far_above, False), True
        if len(odd := np.flatnonzero(is_odd)):
            alternative = " Or the quotes are in another unit." if len(odd) == len(days) else ""
            warnings.append(
                f"{index.name} fixed far {'above' if is_too_large else 'below'} today's quotes on "
                f"{listing(list(map(iso, days[odd])), 4)}, at {_percent(fixed[odd[0]])} against "
                f"{_percent(rates[first])}. It may be {likely_unit(is_too_large)}.{alternative}"
            )
    return warnings


def forward_warnings(model: MarketModel, curve: int, pillars: Ints, logs: Floats) -> list[str]:
    """A warning if the forwards between a curve's pillars zigzag by hundreds of basis points."""
    dates = np.append(model.curves[curve].reference, pillars)
    spans = np.diff(dates) / 365
    forwards = -np.diff(logs, prepend=0.0) / spans
    if len(forwards) < 3:
        return []
    before, after = np.append(forwards[0], forwards[:-1]), np.append(forwards[1:], forwards[-2])
    excess = forwards - np.clip(forwards, np.minimum(before, after), np.maximum(before, after))
    allowed = np.full(len(forwards), max(0.02, median(abs(forwards)) / 3))
    allowed[spans < 0.06] *= 2  # futures and deposits end days apart
    allowed[-1] *= 2  # a curve may well bend at its end
    # It must also take an error of 5 bp in a par rate: far out on a high curve much less moves a forward that far.
    values = np.exp(np.clip(logs, -50, 50)) * spans
    is_odd = (abs(excess) > allowed) & (abs(excess) * values / np.cumsum(values) > 5e-4)
    if not is_odd.any():
        return []
    quotes = model.quotes
    worst = int(np.argmax(abs(excess) * is_odd))
    on_curve = np.flatnonzero((quotes.curves == curve) & (quotes.pillars > 0))
    near = [
        quotes.ids[on_curve[abs(quotes.pillars[on_curve] - day).argmin()]]
        for day in dates[worst : worst + 2]
        if len(on_curve)
    ]
    return [
        f"the forwards of {model.curves[curve].name} zigzag: {forwards[worst]:.2%} from {iso(dates[worst])} to "
        f"{iso(dates[worst + 1])}, {abs(excess[worst]) * 1e4:,.0f} bp beyond its neighbours. Check the quotes "
        f"{' and '.join(dict.fromkeys(near))} for a wrong digit, sign or tenor."
    ]
