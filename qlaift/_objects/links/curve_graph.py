"""The curves that can be reached from some handles, through base curves and the links of helpers."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import QuantLib as ql

from qlaift._base.errors import UnsupportedError
from qlaift._objects.links.curve_options import CurveOptions
from qlaift._objects.links.user_curves import base_handle, describe, helper_ids, own_helpers, unsupported_curve
from qlaift._objects.native import accessors, helper_classes, memory, private_fields
from qlaift._objects.native.change_detection import Links
from qlaift._objects.native.curve_classes import CurveClass
from qlaift._objects.native.probe_curves import live_curves, require_alive
from qlaift._rates.market.quotes import CROSS_CURRENCY

CurveKey = int | str  # a curve's `curve_id`, or the name of a `Curve` that has no term structure


class FoundCurve(NamedTuple):
    """A curve of the graph. One that the user gave has `options`."""

    term_structure: Any
    curve_class: CurveClass | None
    helpers: list[Any]
    base: CurveKey | None
    options: CurveOptions | None


def leg_indexes(leg: Any) -> list[Any]:
    """The distinct IBOR and overnight indexes of a leg, with those of its stubs and swap rates."""
    indexes = dict[int, Any]()
    for flow in leg:
        if (coupon := ql.as_floating_rate_coupon(flow)) is not None:
            stub = helper_classes.as_stub(flow)
            for index in [coupon.index()] if stub is None else stub.stubIndexSelection().indices():
                indexes.setdefault(memory.address(index), index)
    return list(indexes.values())


def _helper_handles(helper: Any) -> Iterator[Any]:
    """The handles of the other curves that a helper is priced on."""
    if (discount := helper_classes.discount_handle(helper)) is not None:
        yield discount
    kind = helper_classes.kind_of(helper)
    if kind == "bond":
        indexes = leg_indexes(helper.bond().cashflows())
    elif kind == "basis" or kind in helper_classes.CURRENCY_SWAPS:
        # Only a stub can be on another index, and it is among the first or last three flows.
        legs = [leg_indexes(flows[:3] + flows[-3:]) for flows in map(helper.swap().leg, (0, 1))]
        indexes = legs[0] + legs[1]
        if (fitted := helper_classes.fitted_index(helper)) is not None:
            # A fitted index is a copy, linked to whichever curve fitted it last.
            indexes = [index for index in indexes if index.name() != fitted.name()]
            indexes += legs[1 - helper_classes.fitted_leg(helper)]
    else:
        indexes = []
    yield from (index.forwardingTermStructure() for index in map(ql.as_iborindex, indexes) if index)


class CurveGraph:
    """Collects curves, each after those that it depends on, and which of them must share a currency."""

    def __init__(self, given: Sequence[CurveOptions], links: Links) -> None:
        self.curves: dict[CurveKey, FoundCurve] = {}
        self.ties: set[tuple[CurveKey, CurveKey]] = set()
        self._links = links
        self._given = {private_fields.curve_id(c.term_structure): c for c in given if c.term_structure is not None}
        self._refitted = [options for options in given if options.term_structure is None]
        self._open: set[CurveKey] = set()  # those being visited, which a MultiCurve's helpers lead back to
        self._keys: dict[int, CurveKey | None] = {}  # by handle
        self._live_curves: Callable[[], dict[int, Any]] = cache(live_curves)
        for options in given:
            if options.term_structure is None:
                self._add(options.name, FoundCurve(None, None, list(options.helpers.values()), None, options))
            else:
                self.visit(options.term_structure)

    def visit(self, curve: Any, may_be_opaque: bool = False) -> CurveKey | None:
        """Adds a curve, or a handle's, and returns its key; None for an empty handle.

        A curve that only QuantLib can compute is refused, unless `may_be_opaque`. Then the curves under it are added.
        """
        if not isinstance(curve, ql.YieldTermStructureHandle):
            return self._visit(private_fields.as_curve(curve), may_be_opaque)
        if (link := memory.address(curve)) in self._keys:
            return self._keys[link]
        self._links.follow_handle(curve)
        key = self._visit(curve.currentLink(), may_be_opaque) if curve else None
        if key is not None:
            self._keys[link] = key
        return key

    def _visit(self, base_proxy: Any, may_be_opaque: bool) -> CurveKey | None:
        key = memory.address(base_proxy)
        if key in self.curves or key in self._open:
            return key
        if key not in self._given:
            require_alive(base_proxy, self._live_curves)
        curve, curve_class = describe(base_proxy)
        if curve_class is None or (curve_class.family == "opaque" and not may_be_opaque):
            raise UnsupportedError(f"it is priced on {unsupported_curve(curve)}")
        if curve_class.family == "opaque":
            for handle in accessors.underlying_curves(curve):
                self.visit(handle, may_be_opaque)
            return None
        options = self._given.get(key)
        helpers = own_helpers(curve, curve_class)
        if options and options.helpers and (helpers or curve_class.family == "given"):
            helpers = list(options.helpers.values())
        for refitted in self._refitted if options is None else ():
            if helper_ids(list(refitted.helpers.values())[-2:]) <= helper_ids(helpers):
                return refitted.name
        base = base_handle(curve, curve_class)
        self._add(key, FoundCurve(curve, curve_class, helpers, None, options), base)
        return key

    def _add(self, key: CurveKey, found: FoundCurve, base: Any = None) -> None:
        self._open.add(key)
        try:
            base_key = None if base is None else self.visit(base)
            others = [base_key]
            for helper in found.helpers:
                keys = list(map(self.visit, _helper_handles(helper)))
                others += [] if helper_classes.kind_of(helper) in CROSS_CURRENCY else keys
        finally:
            self._open.remove(key)
        self.ties |= {(key, other) for other in others if other is not None}
        self.curves[key] = found._replace(base=base_key)
