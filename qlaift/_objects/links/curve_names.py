"""Names for the curves that were found through links, and ids for their helpers."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import QuantLib as ql

from qlaift._objects.links.curve_graph import CurveKey, FoundCurve
from qlaift._objects.links.curve_options import helpers_by_id
from qlaift._objects.links.tenors import tenor_of
from qlaift._objects.native import private_fields
from qlaift._objects.native.helper_classes import fitted_index, kind_of

_BY_HELPER = {
    "bond": "Bonds",
    "fx_swap": "FX swaps",
    "xccy": "Cross-currency",
    "xccy_fixed": "Cross-currency",
    "deposit": "Deposits",
    "fra": "FRAs",
    "future": "Futures",
    "future_1m": "Futures",
}
_BY_QUANTITY = {"logs": "Discount", "discounts": "Discount", "forwards": "Forward"}


def index_label(index: Any) -> str:
    """Such as ESTR or Euribor6M: an index's name without its day count."""
    tenor = index.tenor()
    return str(index.familyName()) + ("" if tenor.units() == ql.Days and tenor.length() < 2 else str(tenor))


class UniqueNames:
    """Hands out names, and numbers those that are taken."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self._counts = Counter[str]()

    def __call__(self, name: str) -> str:
        unique = name
        while unique in self._taken:
            self._counts[name] += 1
            unique = f"{name} ({self._counts[name] + 1})"
        self._taken.add(unique)
        return unique


def _natural_name(found: FoundCurve, forecasts: str | None, owner: str | None, base: str | None) -> str:
    """After the index that a curve forecasts, or else after what it is."""
    assert found.curve_class
    if found.curve_class.family == "implied":
        return f"{base} implied"
    if base is not None and not found.helpers:
        return f"{forecasts or owner or base} spread"
    fitted = next(filter(None, map(fitted_index, reversed(found.helpers))), None)
    if name := forecasts or (fitted and index_label(fitted)):
        return str(name)
    if found.helpers:
        return _BY_HELPER.get(kind_of(found.helpers[-1]), "Curve")
    return "Flat" if found.curve_class.family == "flat" else _BY_QUANTITY.get(found.curve_class.quantity, "Zero")


class Names:
    """Names curves and helpers. One that stays in the market keeps its name, whatever else is added or relinked."""

    def __init__(self) -> None:
        # Each is kept with its object, whose address could otherwise be used again.
        self._curves: dict[CurveKey, tuple[str, Any]] = {}
        self._helpers: dict[int, tuple[str, Any]] = {}

    def curves(
        self, curves: Mapping[CurveKey, FoundCurve], forecasts: Mapping[CurveKey, str], owners: Mapping[CurveKey, str]
    ) -> dict[CurveKey, str]:
        """`forecasts` has the label of a curve's index, and `owners` the id of the one trade that it discounts."""
        names = {key: self._curves[key][0] for key in curves if key in self._curves}
        names |= {key: found.options.name for key, found in curves.items() if found.options}
        unique = UniqueNames(set(names.values()))
        for key, found in curves.items():
            if key not in names:
                base = None if found.base is None else names.get(found.base, "Curve")
                names[key] = unique(_natural_name(found, forecasts.get(key), owners.get(key), base))
        self._curves = {key: (names[key], found.term_structure) for key, found in curves.items()}
        return names

    def helpers(self, curves: Mapping[str, FoundCurve], asof: int) -> dict[str, dict[str, Any]]:
        """For each curve by name, its helpers by id. Those that the user labelled keep their ids."""
        tenors = {}
        by_curve = {}
        for name, found in curves.items():
            given = found.options.helpers if found.options else {}
            if found.helpers and given and list(given) != list(helpers_by_id(name, found.helpers)):
                by_curve[name] = dict(given)
                continue
            unique = UniqueNames(set())
            by_curve[name] = {}
            own = set[str]()
            for helper in found.helpers:
                key = private_fields.helper_id(helper)
                tenor, _ = tenors[key] = self._helpers.get(key) or (tenor_of(helper, asof), helper)
                label = f"{tenor} {kind_of(helper)}" if tenor in own else tenor
                own.add(tenor)
                by_curve[name][unique(f"{name} {label}")] = helper
        self._helpers = tenors
        return by_curve
