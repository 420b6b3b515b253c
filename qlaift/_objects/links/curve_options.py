"""A `Curve`'s options, and checks of the lists and mappings that users pass."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import InputError, listing

_WRAPPED = ql.Instrument, ql.YieldTermStructure, ql.YieldTermStructureHandle, ql.RateHelper, ql.Quote, ql.QuoteHandle


class CurveOptions(NamedTuple):
    """The arguments of a `Curve`.

    A `Curve` holds them as given. `Market` parses their dates, tenors and names into the types below.
    """

    name: str
    term_structure: Any = None
    helpers: Mapping[str, Any] = MappingProxyType({})  # by quote id
    indexes: tuple[Any, ...] = ()
    discount: str | None = None
    currency: str | None = None
    jumps: Mapping[int, Any] = MappingProxyType({})  # by date
    # The options of a fit of our own.
    interpolation: str | None = None
    linear_until: str | int | None = None
    pillars: Sequence[str | int] | None = None  # tenors and dates
    weights: list[Any] | None = None
    smoothing: float = 0.0


def labelled(items: Any, what: str) -> tuple[list[str] | None, list[Any]]:
    """A mapping's keys and values, or None and the items of a sequence."""
    if isinstance(items, Mapping):
        return list(map(str, items)), list(items.values())
    try:
        return None, list(items)
    except TypeError:
        raise InputError(f"{what} must be a list or a mapping, not {type(items).__name__}.") from None


def unwrapped(candidate: Any) -> Any:
    """The QuantLib object to which a user's proxy forwards its attributes; anything else as it is."""
    if not isinstance(candidate, _WRAPPED) and hasattr(candidate, "this"):
        for method in ("isExpired", "impliedQuote", "referenceDate", "isValid", "legNPV", "discount", "value"):
            if isinstance(inner := getattr(getattr(candidate, method, None), "__self__", None), _WRAPPED):
                return inner
    return candidate


def refuse_repeats(what: str, ids: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(f"{what} must differ, but {listing(repeated)} stands twice.")


def helpers_by_id(curve: str, helpers: Any) -> dict[str, Any]:
    """Helpers by quote id. Those of a list are named by position, as in "ESTR[0]"."""
    ids, given = labelled(helpers, f"curve {curve}: the helpers")
    refuse_repeats("quote ids", ids or ())
    return dict(zip(ids or [f"{curve}[{k}]" for k in range(len(given))], map(unwrapped, given), strict=True))
