"""Reads rate helpers as quotes, and checks each against its implied quote in QuantLib."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base.arrays import is_among, totals
from qlaift._base.errors import InputError, QlaiftError, naming, warn
from qlaift._base.types import Records
from qlaift._objects.legs import mismatches
from qlaift._objects.legs.coupons import CouponReader
from qlaift._objects.legs.repricing import ExternalPricer, lacks_curve
from qlaift._objects.legs.vanilla_swaps import VanillaSwap, is_vanilla, vanilla_coupons
from qlaift._objects.links.context import ADD_ITS_CURVE, Context, Linker
from qlaift._objects.links.tenors import tenor_of
from qlaift._objects.links.user_curves import additional_helpers_in, helper_ids, helper_ids_in
from qlaift._objects.market import simple_rates
from qlaift._objects.market.curve_checks import helper_flaw
from qlaift._objects.market.fx import Pairs
from qlaift._objects.market.helper_flows import (
    PlacedHelper,
    bond_flows,
    future_flows,
    guessed_basis_legs,
    swap_legs,
    swap_quotes,
)
from qlaift._objects.native import private_fields, probe_curves
from qlaift._objects.native.direct_calls import bound, calls, failures
from qlaift._objects.native.errors import is_unlinked
from qlaift._objects.native.helper_classes import CURRENCY_SWAPS, discount_handle, fitted_index, kind_of
from qlaift._rates.cashflows.coupons import NO_INDEX, CouponKind, by_owner, coupons, joined, rate_quote, simple_rate
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.market.quotes import BASIS_POINT, CROSS_CURRENCY, QUOTE_TYPES, QuoteDefinition
from qlaift._rates.matrices import runs

RATE_TOLERANCE = 1e-11
_SWAPS = ("swap", "ois", "basis", *CURRENCY_SWAPS)
_SIMPLE = ql.DepositRateHelper, ql.FraRateHelper, ql.FuturesRateHelper


def fitted_number(helper: Any, curve: int, context: Context) -> int:
    """The number of the index that a helper makes `curve` forecast; NO_INDEX if it shows none."""
    index = fitted_index(helper)
    return NO_INDEX if index is None else context.index_registry.number(index, curve)


def place(name: str, helper: Any, curve: int, index: int, linker: Linker) -> PlacedHelper:
    """Finds a helper's discount curve: the one that its handle leads to, or else the one that the user named.

    `index` is its `fitted_number`.
    """
    context = linker.context
    kind = kind_of(helper)
    handle = discount_handle(helper)
    user_curve = context.user_curves[curve]
    linked = None if handle is None else linker.curve_at(handle)
    named = context.number(user_curve.options.discount or user_curve.name)
    if linked is not None:
        return PlacedHelper(name, helper, kind, curve, index, linked, handle)
    if named == curve and (handle or kind in CROSS_CURRENCY):
        role = "collateral" if kind in CROSS_CURRENCY else "discount"
        if not handle:
            raise InputError("its collateral handle is empty. Link it, or name that curve with discount=.")
        if curve in context.given or kind in CROSS_CURRENCY or curve in context.linked_versions:
            raise InputError(f"its {role} curve is not one of this market's. {ADD_ITS_CURVE}")
        raise InputError(
            f"its discount handle is linked to a curve that qlaift was not given. If that is this curve, pass it as "
            f"term_structure. Otherwise: {ADD_ITS_CURVE}"
        )
    if handle:
        linker.discounts_for(handle, named)
    elif kind not in CROSS_CURRENCY and (handle is None or curve in context.given):
        return PlacedHelper(name, helper, kind, curve, index, curve, handle)
    elif named != curve and named in linker.term_structures():
        # With no curves of the user's own, an empty discount handle is only to be expected.
        warn(
            f"helpers of {user_curve.name} discount on their own curve in QuantLib, but on {context.names[named]} here."
        )
    return PlacedHelper(name, helper, kind, curve, index, named, handle)


def _owned_by(owners: list[int], table: Records) -> Records:
    return np.compress(is_among(table["owner"], owners), table)


class HelperReader:
    """Turns helpers into quote definitions whose coupons reproduce QuantLib's implied quotes."""

    def __init__(self, placed_helpers: Sequence[PlacedHelper], linker: Linker, pairs: Pairs) -> None:
        self._placed_helpers = placed_helpers
        self._linker = linker
        self._context = linker.context
        self._pairs = pairs
        self._helpers_by_curve = dict[int, set[int]]()  # each live curve's helpers
        self._earliest = min(self._context.asof, *(user_curve.reference for user_curve in self._context.user_curves))

    @cached_property
    def _coupon_reader(self) -> CouponReader:
        return CouponReader(self._linker)

    def _has_expired(self, placed: PlacedHelper) -> bool:
        helper = placed.helper
        reference = self._context.user_curves[placed.curve].reference
        has_begun = isinstance(helper, ql.FuturesRateHelper) and helper.earliestDate().serialNumber() < reference
        return bool(has_begun or helper.pillarDate().serialNumber() <= reference)

    def _flows(self, owner: int) -> Records:
        """A helper's coupons; for a swap, its two legs. Nothing here makes a curve compute."""
        placed = self._placed_helpers[owner]
        with naming(f"quote {placed.id}"):
            if placed.kind in _SWAPS:
                table = swap_legs(placed, self._linker, self._coupon_reader)
            elif placed.kind == "bond":
                table = bond_flows(placed, self._linker, self._coupon_reader)
            elif placed.kind == "fx_swap":
                table = self._pairs.swap_points(placed)
            else:
                table = future_flows(placed, self._linker)
            self._linker.require_forecasts(table)
        table["owner"] = owner
        return table

    def _guessed_flows(self, placed_helpers: Mapping[int, PlacedHelper]) -> Records:
        """The legs of the plain swaps and IBOR basis swaps among some helpers, guessed all at once."""
        vanilla_swaps = [
            VanillaSwap(swap, k, placed.index_number, placed.discount)
            for k, placed in placed_helpers.items()
            if placed.kind in ("swap", "ois") and is_vanilla(swap := placed.helper.swap())
        ]
        basis = {
            k: placed
            for k, placed in placed_helpers.items()
            if isinstance(placed.helper, ql.IborIborBasisSwapRateHelper)
        }
        vanilla = vanilla_coupons(vanilla_swaps, self._context, are_signed=False)
        return joined([vanilla, *guessed_basis_legs(basis, self._linker)])

    def _compute(self, curve: int) -> None:
        """Has the user's version of a curve take up its helpers, which it does when it is computed."""
        if curve in self._context.given:
            self._context.given[curve].discount(0.0)
        elif curve in self._context.linked_versions:
            failures([bound(self._context.linked_versions[curve], "discount", 0.0)])

    def _attached_curve(self, helper: Any) -> Any:
        """The live curve that a helper is attached to, if it is on one of the user's."""
        key = private_fields.term_structure_id(helper)
        if not key or probe_curves.is_on_probe(helper):
            return None
        attached_curve = self._linker.live_curve(key)
        if attached_curve is None:
            return None
        # Another curve may have been built where a freed one lay.
        if key not in self._helpers_by_curve:
            additional = helper_ids(additional_helpers_in(attached_curve))
            self._helpers_by_curve[key] = helper_ids_in(attached_curve) | additional
        return attached_curve if private_fields.helper_id(helper) in self._helpers_by_curve[key] else None

    def _simple_rate(self, placed: PlacedHelper) -> Records:
        """The coupons of a deposit, an FRA or a future on a term rate."""
        helper = placed.helper
        self._compute(placed.curve)
        attached_curve = self._attached_curve(helper)
        period = None if attached_curve is None else simple_rates.period_on(helper, attached_curve)
        if period is None:
            try:
                period = simple_rates.probed_period(helper, self._earliest)
            finally:
                probe_curves.reattach_helpers(attached_curve)
        convexity = helper.convexityAdjustment() if placed.kind.startswith("future") else 0.0
        index = self._context.index_registry.plain(placed.curve, self._context.names[placed.curve])
        return rate_quote(simple_rate(CouponKind.IBOR, index, *period, convexity))

    def _group_by_attached_curve(self, curve: int, numbers: Iterable[int]) -> list[tuple[Any, list[int]]]:
        """Groups a curve's helpers by the curve on which they give their implied quotes. All probes count as one."""
        with naming(f"curve {self._context.names[curve]}"):
            self._compute(curve)
        attached_curves = dict[int, Any]()
        members = defaultdict[int, list[int]](list)
        for k in numbers:
            placed = self._placed_helpers[k]
            attached_curve = self._attached_curve(placed.helper)
            key = 0 if attached_curve is None else private_fields.term_structure_id(placed.helper)
            if key and key not in attached_curves and failures([bound(attached_curve, "discount", 0.0)]):
                key = 0  # a curve that cannot be built loses nothing with its helper
            if not key:
                with naming(f"quote {placed.id}"):
                    attached_curve = probe_curves.probe(placed.helper, self._earliest)
            attached_curves[key] = attached_curve
            members[key].append(k)
        return [(attached_curves[key], attached) for key, attached in members.items()]

    def _rate_errors(self, attached_curve: Any, numbers: list[int], quotes: Records) -> dict[int, float]:
        """Each implied quote less the rate of its coupons, unsigned, for the helpers that QuantLib can price."""
        placed_helpers = [self._placed_helpers[k] for k in numbers]
        fixing_context = self._context.fixing_context()
        curves = self._linker.term_structures() | {placed_helpers[0].curve: attached_curve}
        spare = len(self._context.user_curves)  # a curve number for the helpers' own discount handle
        functions = {k: bound(self._placed_helpers[k].helper, "impliedQuote") for k in numbers}
        errors = failures(list(functions.values()))
        table = joined([quotes])
        rows = runs(table["owner"])
        for position, (k, placed) in enumerate(zip(numbers, placed_helpers, strict=True)):
            if position in errors and not is_unlinked(errors[position]):
                with naming(f"quote {placed.id}"):
                    raise errors[position]
            # Its handle need not lead to the curve that discounts it here: an empty one stands for its own.
            handle = placed.handle
            if placed.kind not in CROSS_CURRENCY and handle is not None and k in rows:
                if not handle:
                    table["discount"][rows[k]] = placed.curve
                elif placed.discount == placed.curve:
                    table["discount"][rows[k]] = spare
                    curves[spare] = handle
            if flaw := helper_flaw(placed.helper, self._context.asof):
                self._context.flaws[placed.curve] = flaw
            if flaw or position in errors:
                del functions[k]
        lacking = set(table["owner"][lacks_curve(table, fixing_context, curves)].tolist())
        checked = [k for k in functions if k not in lacking]
        if not checked:
            return {}
        table = _owned_by(checked, table)
        fixing_context = replace(fixing_context, currencies=(*fixing_context.currencies, ""))
        values, (implied,) = ExternalPricer(table, fixing_context).values(curves, calls(functions[k] for k in checked))
        legs = totals(2 * np.searchsorted(checked, table["owner"]) + table["leg"], values, 2 * len(checked))
        rates = [self._as_rate(self._placed_helpers[k], value) for k, value in zip(checked, implied, strict=True)]
        return dict(zip(checked, abs(legs[::2] / legs[1::2] - rates).tolist(), strict=True))

    def _as_rate(self, placed: PlacedHelper, value: float) -> float:
        """The rate that a quote stands for, be it a price, swap points or a rate already."""
        if QUOTE_TYPES[placed.kind].is_price:
            return 1 - value / 100
        return value * BASIS_POINT / self._pairs.pip(placed)

    def _confirm(
        self, attached_curve: Any, numbers: list[int], flows: Records, guessed: set[int]
    ) -> dict[int, Records]:
        """Some helpers' coupons, checked. A guess that QuantLib does not bear out is read again, coupon by coupon."""
        swaps = {k: self._placed_helpers[k] for k in numbers if self._placed_helpers[k].kind in _SWAPS}
        table = swap_quotes(swaps, _owned_by(list(swaps), flows), guessed) if swaps else coupons(0)
        if others := [k for k in numbers if k not in swaps]:
            table = by_owner(joined([table, _owned_by(others, flows)]))
        errors = self._rate_errors(attached_curve, numbers, table)
        again = [k for k in numbers if k in guessed and not errors.get(k, 1) < RATE_TOLERANCE]
        for k, error in errors.items():
            if k not in again and not error < RATE_TOLERANCE:
                placed = self._placed_helpers[k]
                with naming(f"quote {placed.id}"):
                    raise mismatches.implied_quote_error(error, placed.handle, placed.discount, self._linker)
        quotes = {k: table[rows] for k, rows in runs(table["owner"]).items()}
        if again:
            quotes |= self._confirm(attached_curve, again, joined(list(map(self._flows, again))), set())
        return quotes

    def _shown_quotes(self, placed_helpers: Mapping[int, PlacedHelper]) -> dict[int, Records]:
        """The checked coupons of helpers that show their terms."""
        guesses = self._guessed_flows(placed_helpers)
        guessed = set(guesses["owner"].tolist())
        flows = joined([guesses, *(self._flows(k) for k in placed_helpers if k not in guessed)])
        quotes: dict[int, Records] = {}
        try:
            for curve in sorted({placed.curve for placed in placed_helpers.values()}):
                on_curve = [k for k, placed in placed_helpers.items() if placed.curve == curve]
                for attached_curve, numbers in self._group_by_attached_curve(curve, on_curve):
                    quotes |= self._confirm(attached_curve, numbers, flows, guessed)
        except QlaiftError as error:
            failure = error
        else:
            return quotes
        # A bootstrap names only the first missing fixing.
        fixing_context = self._context.fixing_context()
        require_fixings(resolve(flows, fixing_context), fixing_context, [placed.id for placed in self._placed_helpers])
        raise failure

    def read(self) -> list[QuoteDefinition]:
        """A definition for each helper, without its value or weight. An expired one has no coupons."""
        live = {k: placed for k, placed in enumerate(self._placed_helpers) if not self._has_expired(placed)}
        quotes = self._shown_quotes({k: placed for k, placed in live.items() if not isinstance(placed.helper, _SIMPLE)})
        for k, placed in live.items():
            if isinstance(placed.helper, _SIMPLE):
                with naming(f"quote {placed.id}"):
                    quotes[k] = self._simple_rate(placed)
        probe_curves.release_probes()
        none = coupons(0)
        return [self._definition(placed, quotes.get(k, none)) for k, placed in enumerate(self._placed_helpers)]

    def _definition(self, placed: PlacedHelper, table: Records) -> QuoteDefinition:
        pillar = placed.helper.pillarDate().serialNumber()
        tenor = tenor_of(placed.helper, self._context.asof)
        definition = QuoteDefinition(placed.id, placed.kind, placed.curve, coupons=table, pillar=pillar, tenor=tenor)
        if placed.kind == "bond" and len(table):
            from qlaift._objects.market.bonds import bond_yield_terms

            return definition._replace(bond=bond_yield_terms(placed.helper))
        return self._pairs.in_points(definition, placed) if placed.kind == "fx_swap" else definition
