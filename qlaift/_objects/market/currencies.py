"""Each curve's currency, which QuantLib's curves do not have."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from qlaift._base.errors import InputError, listing
from qlaift._objects.links.context import NO_CURRENCY, Context
from qlaift._objects.links.fixings import currency_of
from qlaift._objects.market.fx import Spots, sides
from qlaift._objects.market.helper_flows import PlacedHelper
from qlaift._objects.native import accessors
from qlaift._objects.native.helper_classes import CURRENCY_SWAPS, leg_index
from qlaift._rates.cashflows.coupons import NO_INDEX
from qlaift._rates.market.quotes import CROSS_CURRENCY

COLLATERAL_CURRENCY = "units of collateral"
GIVE_CURRENCY = "Give each such Curve its currency=, as in curves=[Curve(name, term_structure=…, currency=…)]."


def _evident_currencies(context: Context, placed_helpers: Sequence[PlacedHelper], spots: Spots) -> dict[int, str]:
    """By curve, the currencies that options, indexes and FX swaps' spots show directly."""
    known: dict[int, str] = {}
    for number, user_curve in enumerate(context.user_curves):
        if user_curve.options.currency or user_curve.options.indexes:
            known[number] = user_curve.options.currency or currency_of(user_curve.options.indexes[0])
    for placed in placed_helpers:
        evident: list[tuple[int, str]] = []
        if placed.kind in CURRENCY_SWAPS:
            indexes = (leg_index(placed.helper.swap().leg(leg)) for leg in (0, 1))
            evident = [
                (curve, currency_of(index)) for curve, index in zip(sides(placed), indexes, strict=True) if index
            ]
        elif placed.curve not in known and placed.index_number != NO_INDEX:
            evident = [(placed.curve, context.index_registry.indexes[placed.index_number].currency)]
        known = dict(evident) | known
    for placed in placed_helpers:
        if placed.kind == "fx_swap" and (pair := spots.pair_with(accessors.spot(placed.helper))):
            _take_from_pair(known, placed, pair, context)
    return known


def _take_from_pair(known: dict[int, str], placed: PlacedHelper, pair: str, context: Context) -> None:
    """Gives an FX swap's two curves the currencies of its pair, and refuses a contradiction."""
    currencies = dict(zip(sides(placed), (pair[:3], pair[3:]), strict=True))
    if (
        known.get(placed.discount) == currencies[placed.discount]
        and not context.user_curves[placed.curve].options.currency
    ):
        known.pop(placed.curve, None)  # its other helpers may have borrowed another currency's index
    for curve, currency in currencies.items():
        if known.setdefault(curve, currency) != currency:
            raise InputError(
                f"quote {placed.id}: its spot is {pair}, the price of one {pair[:3]} in {pair[3:]}, so "
                f"{context.names[curve]} should be in {currency}, not in {known[curve]} as its index or currency= "
                "says. Check which way round the pair is named in fx=, and the helper's "
                f'isFxBaseCurrencyCollateralCurrency; if both are right, give that Curve currency="{currency}".'
            )


def _propagate(known: dict[int, str], neighbours: Mapping[int, list[int]], starts: Iterable[int]) -> list[int]:
    """Passes the currencies of `starts` on to the curves that must share them, and returns all those curves."""
    reached = list(starts)
    for curve in reached:
        for other in neighbours[curve]:
            if other not in known:
                known[other] = known[curve]
                reached.append(other)
    return reached


def set_currencies(
    context: Context,
    bases: dict[int, int],
    placed_helpers: Sequence[PlacedHelper],
    spots: Spots,
    reporting_currency: str | None,
) -> None:
    """Fills in `context.currencies`. Where nothing shows a curve's currency, the only candidate is assumed."""
    known = _evident_currencies(context, placed_helpers, spots)
    ties = {*bases.items(), *enumerate(context.discounts)}
    ties |= {(placed.curve, placed.discount) for placed in placed_helpers if placed.kind not in CROSS_CURRENCY}
    neighbours = defaultdict[int, list[int]](list)
    for first, second in sorted(ties):
        neighbours[first].append(second)
        neighbours[second].append(first)
    _propagate(known, neighbours, known)
    codes = {*known.values(), *(code for pair in spots.values for code in (pair[:3], pair[3:]))} | {
        reporting_currency or ""
    }
    codes.discard("")
    for number, name in enumerate(context.names):
        candidates = codes - {known.get(context.collateral.get(number, -1))}
        if len(candidates) > 1:
            candidates &= {name.upper()[:3]}
        if number not in known and (candidates or not (codes or context.collateral)):
            known[number] = min(candidates, default=NO_CURRENCY)
            context.assumed.update(_propagate(known, neighbours, [number]))
    # FX swaps show only that two curves differ in currency. That is enough for trades on one of them.
    for curve, collateral in context.collateral.items() if context.is_discovered else ():
        for number, label in ((curve, NO_CURRENCY), (collateral, COLLATERAL_CURRENCY)):
            if number not in known:
                known[number] = label
                context.assumed.update(_propagate(known, neighbours, [number]))
    if unknown := [name for number, name in enumerate(context.names) if number not in known]:
        raise InputError(f"nothing shows the currency of {listing(unknown)}. {GIVE_CURRENCY}")
    context.currencies[:] = [known[number] for number in range(len(context.names))]
    for curve, collateral in context.collateral.items():
        if known[curve] == known[collateral]:
            raise InputError(
                f"curve {context.names[curve]} and its collateral curve {context.names[collateral]} are both in "
                f"{known[curve]}. Check on which side its helpers have the collateral."
            )
