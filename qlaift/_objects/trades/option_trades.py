"""Trades with options, and the volatilities that the links of their engines and pricers lead to."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlaift._base.errors import UnsupportedError
from qlaift._objects.legs.bounds import BoundedCoupon
from qlaift._objects.links.curve_names import UniqueNames
from qlaift._objects.links.fixings import currency_of
from qlaift._objects.links.quote_handles import quote_address, quote_handle
from qlaift._objects.links.volatilities import VolatilityRegistry
from qlaift._objects.links.volatility_uses import VolatilityLinker, VolatilityUse
from qlaift._objects.market.volatilities import Uses
from qlaift._objects.native import option_fields, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.helper_classes import leg_index
from qlaift._objects.native.settings import settings_now
from qlaift._objects.trades.instruments import OPTION_CLASSES, legs_of


@dataclass(eq=False)
class OptionTrade:
    """A trade with options, whose volatilities the market follows for as long as a book holds this."""

    instrument: Any
    bounded_coupons: list[BoundedCoupon]
    brings_volatilities: bool  # to a market that lacks them


def bounded_coupons(instrument: Any) -> list[BoundedCoupon]:
    if isinstance(instrument, OPTION_CLASSES):
        return []
    flows = ((flow, ql.as_floating_rate_coupon(flow)) for leg in legs_of(instrument) for flow in leg)
    others = (pair for pair in flows if pair[1] is not None and not private_fields.is_plain_ibor(pair[1]))
    return [bounded for pair in others if (bounded := BoundedCoupon.of(*pair))]


def _uses(trade: OptionTrade, linker: VolatilityLinker, asof: int) -> Iterator[tuple[VolatilityUse, str]]:
    """A trade's uses, as far as they can be read. Reading the trade meets any refusal again, and names it."""
    instrument = trade.instrument
    with suppress(UnsupportedError):
        if isinstance(instrument, OPTION_CLASSES) and not instrument.isExpired():
            index = leg_index(legs_of(instrument)[-1])
            yield linker.of_engine(instrument), currency_of(index) if index else ""
        for bounded in trade.bounded_coupons:
            if bounded.needs_volatility(asof) and (use := linker.of_pricer(bounded.priced)):
                yield use, currency_of(bounded.coupon.index())


def _identities(given: Any, linker: VolatilityLinker) -> list[int]:
    """The addresses by which uses know a named quote or structure, and the matrix of a cube."""
    if quote_handle(given) is not None:
        return [quote_address(given)]
    with suppress(UnsupportedError):
        use = linker.of_structure(given)
        is_cube = isinstance(use.structure, ql.SwaptionVolatilityCube)
        return [use.identity, *(_identities(use.structure.atmVol(), linker) if is_cube else ())]
    return []


def calibration_links(given: Any) -> list[tuple[Any, Any]]:
    """The indexes on which a structure is calibrated, each with the handle of its discount curve."""
    if quote_handle(given) is not None:
        return []
    with suppress(UnsupportedError):
        structure = VolatilityLinker(Links()).of_structure(given).structure
        if isinstance(structure, ql.SwaptionVolatilityCube):
            indexes = structure.swapIndexBase(), structure.shortSwapIndexBase()
            return [(index.iborIndex(), index.discountingTermStructure()) for index in indexes]
        optionlets = isinstance(structure, ql.StrippedOptionletAdapter) and option_fields.optionlets_of(structure)
        if isinstance(optionlets, ql.OptionletStripper1):
            terms = option_fields.stripper_terms(optionlets)
            return [(terms.ibor_index, terms.discount_curve)]
    return []


def _survey(trades: Sequence[OptionTrade]) -> Iterator[tuple[VolatilityUse, str, bool]]:
    linker, asof = VolatilityLinker(Links()), settings_now().asof
    for trade in trades:
        distinct = {id(use): (use, currency) for use, currency in _uses(trade, linker, asof)}
        yield from ((*pair, trade.brings_volatilities) for pair in distinct.values())


def outgrow(trades: Sequence[OptionTrade], registry: VolatilityRegistry) -> bool:
    """Whether the market must be read again for these trades."""
    return any(
        use.key not in registry.numbers and (brings or use.identity in registry.units)
        for use, _, brings in _survey(trades)
    )


def volatilities(
    trades: Sequence[OptionTrade], given: Mapping[str, Any], curve_names: Sequence[str]
) -> tuple[dict[str, Any], Uses]:
    """By name, the `given` volatilities and those that the trades bring; and the trades' distinct uses of any."""
    linker = VolatilityLinker(Links())
    named = dict(given)
    known = {identity for each in named.values() for identity in _identities(each, linker)}
    unique = UniqueNames({*named, *curve_names})
    uses: dict[Hashable, tuple[VolatilityUse, str]] = {}
    for use, currency, brings in _survey(trades):
        uses.setdefault(use.key, (use, currency))
        if brings and use.identity not in known:
            name = unique("Swaptions" if isinstance(use.structure, ql.SwaptionVolatilityStructure) else "Caps")
            named[name] = use.structure if use.quote is None else use.quote
            known.update(_identities(named[name], linker))
    return named, list(uses.values())
