"""A market's quotes. Each stands for a rate, scaled so that 1e-4 is its unit of delta, as a rule 1 bp."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from qlaift import _tape
from qlaift._base.arrays import distinct_rows
from qlaift._base.types import Bools, Floats, Ints, Records
from qlaift._rates.cashflows.coupons import NO_CURVE, NO_INDEX, NO_VOLATILITY, coupons, joined
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.cashflows.missing_fixings import require_fixings
from qlaift._rates.cashflows.resolve import resolve
from qlaift._rates.curves.bond_yields import BondFlows, BondYields
from qlaift._rates.market.quote_flows import DistinctCoupons, QuoteFlows
from qlaift.ad._sparse import Sparse

BASIS_POINT = 1e-4
LARGEST_BARE_RATE = 0.5
MOST_QUOTES = 5000
NO_PILLAR = 0
NO_QUOTE = -1
_NO_COUPONS = coupons(0)

# What a delta may be added to: only deltas of the same role.
Role = Literal["outright", "basis", "turns", "points", "spot", "normal_vega", "lognormal_vega", "smile"]
ROLES_IN_PIPS = ("points", "spot")
VEGA_ROLES = ("normal_vega", "lognormal_vega")  # a smile's spreads are in no total
# The move that a delta is for, in the words of a ladder.
Unit = Literal["bp", "pip", "vol_bp", "vol_pct"]
VOLATILITY_MOVES = {"vol_bp": BASIS_POINT, "vol_pct": 0.01}


class QuoteType(NamedTuple):
    """What all quotes of one type share. Each type is a row of `QUOTE_TYPES`."""

    role: Role
    is_direct: bool = False  # it feeds the state itself, and has no residual
    is_price: bool = False  # quoted as 100 less the rate in percent
    plausible: tuple[float, float] = (-LARGEST_BARE_RATE, LARGEST_BARE_RATE)  # as a bare number
    unit: Unit = "bp"


_PRICE = QuoteType("outright", is_price=True, plausible=(100 - 100 * LARGEST_BARE_RATE, 100 + 100 * LARGEST_BARE_RATE))
QUOTE_TYPES = {
    "deposit": QuoteType("outright"),
    "fra": QuoteType("outright"),
    "future": _PRICE,
    "future_1m": _PRICE,
    "bond": QuoteType("outright", is_price=True, plausible=(2.0, 1000.0)),
    "ois": QuoteType("outright"),
    "swap": QuoteType("outright"),
    "basis": QuoteType("basis"),
    "xccy": QuoteType("basis"),
    "xccy_fixed": QuoteType("outright"),
    "fx_swap": QuoteType("points", plausible=(-1e12, 1e12), unit="pip"),
    "zero": QuoteType("outright", is_direct=True),
    "forward": QuoteType("outright", is_direct=True),
    "spread": QuoteType("basis", is_direct=True),
    "turn": QuoteType("turns", is_direct=True),
    "jump": QuoteType("turns", is_direct=True, plausible=(-1e6, 1e6)),  # a turn that follows from a discount factor
    "jump_factor": QuoteType("turns", is_direct=True, plausible=(1e-6, 1e6)),  # that discount factor itself
    "fx_spot": QuoteType("spot", is_direct=True, plausible=(1e-12, 1e12), unit="pip"),
    "normal_vol": QuoteType("normal_vega", is_direct=True, plausible=(1e-12, 0.05), unit="vol_bp"),
    "lognormal_vol": QuoteType("lognormal_vega", is_direct=True, plausible=(1e-12, 5.0), unit="vol_pct"),
    "normal_smile": QuoteType("smile", is_direct=True, plausible=(-0.05, 0.05), unit="vol_bp"),
    "lognormal_smile": QuoteType("smile", is_direct=True, plausible=(-5.0, 5.0), unit="vol_pct"),
}
CROSS_CURRENCY = ("fx_swap", "xccy", "xccy_fixed")


class QuoteDefinition(NamedTuple):
    """One quote, as a source describes it."""

    id: str
    kind: str
    curve: int = NO_CURVE
    value: float = 0.0
    weight: float = 1.0
    coupons: Records = _NO_COUPONS  # none if it is direct or has expired
    pillar: int = NO_PILLAR
    pip: float = BASIS_POINT  # the move in `value` that delta is for, unless it is a price
    has_lapsed: bool = False  # a direct quote whose date has passed
    # A best fit multiplies its miss in rate by this, and divides it by the rate of the quote `miss_divisor`.
    miss_factor: float = 1.0
    miss_divisor: int = NO_QUOTE
    tenor: str = ""  # or date, for a ladder whose ids need not show it
    bond: BondFlows | None = None
    has_own_fit: bool = False  # its curve's layer fits it, apart from the market's nodes
    leader: int = NO_QUOTE  # an earlier quote that is the same number, and so takes its delta
    volatility: int = NO_VOLATILITY  # the structure of a volatility, which has no curve

    @staticmethod
    def of_volatility(name: str, kind: str, value: float, volatility: int) -> "QuoteDefinition":
        return QuoteDefinition(
            name, kind, value=value, pip=VOLATILITY_MOVES[QUOTE_TYPES[kind].unit], volatility=volatility
        )


def volatility_kind(is_normal: bool, is_smile: bool) -> str:
    """The type of a volatility, or of a smile's spread over the one at the money."""
    return ("normal" if is_normal else "lognormal") + ("_smile" if is_smile else "_vol")


@dataclass(frozen=True, eq=False)
class Quotes:
    """A market's quotes, in columns. Unless a quote is direct, its rate is the value of its leg 0 over its leg 1."""

    ids: tuple[str, ...]
    kinds: tuple[str, ...]  # keys of QUOTE_TYPES
    curves: Ints
    pillars: Ints
    values: Floats  # as quoted when the market was read
    weights: Floats
    is_expired: Bools
    coupons: Records
    distinct_coupons: DistinctCoupons
    pips: Floats
    miss_factors: Floats
    miss_divisors: Ints
    tenors: tuple[str, ...]
    bonds: tuple[BondFlows | None, ...]
    has_own_fit: Bools
    leaders: Ints  # for each quote the one that sets it, as a rule itself
    volatilities: Ints

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each quote's position, by its id."""
        return {name: k for k, name in enumerate(self.ids)}

    def flows(self, fixing_context: FixingContext) -> QuoteFlows:
        return self.distinct_coupons.resolved(fixing_context)

    def stay_live(self, flows: QuoteFlows) -> bool:
        """Whether no further quote expires with the fixings of these `flows`."""
        return bool((self.is_expired | self.is_direct | _depend_on_curves(self.kinds, self.owners, flows)).all())

    @cached_property
    def owners(self) -> Ints:
        """The quote of each coupon."""
        return self.coupons["owner"].astype(np.int64)

    @cached_property
    def leg_sums(self) -> Sparse:
        """The matrix that adds up the distinct coupons into every quote's leg 0, then every leg 1, and so on to 3."""
        count = len(self.ids)
        table, place = self.distinct_coupons
        return Sparse.of(
            self.owners + count * self.coupons["leg"].astype(np.int64), place, 1.0, (4 * count, len(table))
        )

    @cached_property
    def indexes_used(self) -> list[tuple[int, int]]:
        """Each curve and index such that a quote of that curve, in one currency, has a coupon on that index."""
        is_in_one_currency = np.array([kind not in CROSS_CURRENCY for kind in self.kinds])
        rows = np.flatnonzero(is_in_one_currency[self.owners] & (self.coupons["index"] != NO_INDEX))
        curves = self.curves[self.owners[rows]]
        indexes = self.coupons["index"][rows]
        examples, _ = distinct_rows(curves, indexes)
        return list(zip(curves[examples].tolist(), indexes[examples].tolist(), strict=True))

    @cached_property
    def roles(self) -> np.ndarray[tuple[int], np.dtype[np.str_]]:
        return np.array([QUOTE_TYPES[kind].role for kind in self.kinds])

    @cached_property
    def units(self) -> list[str]:
        return [QUOTE_TYPES[kind].unit for kind in self.kinds]

    @cached_property
    def is_volatility(self) -> Bools:
        return np.asarray(self.volatilities != NO_VOLATILITY)

    @cached_property
    def is_in_pips(self) -> Bools:
        return np.isin(self.roles, ROLES_IN_PIPS)

    @cached_property
    def is_future(self) -> Bools:
        return np.array([kind.startswith("future") for kind in self.kinds], bool)

    @cached_property
    def is_price(self) -> Bools:
        return np.array([QUOTE_TYPES[kind].is_price for kind in self.kinds], bool)

    @cached_property
    def is_rate(self) -> Bools:
        """Whether a quote is written as a rate, unlike a price, a spot, swap points or a jump's factor."""
        return np.asarray(~self.is_price & ~self.is_in_pips & (np.array(self.kinds) != "jump_factor"))

    @cached_property
    def is_direct(self) -> Bools:
        return np.array([QUOTE_TYPES[kind].is_direct for kind in self.kinds], bool)

    @cached_property
    def is_fitted(self) -> Bools:
        return ~self.is_expired & ~self.is_direct & ~self.has_own_fit & (self.weights > 0)

    @cached_property
    def _plausible(self) -> tuple[Floats, ...]:
        return tuple(np.array([QUOTE_TYPES[kind].plausible for kind in self.kinds]).T.copy())

    def are_plausible(self, values: Floats) -> bool:
        return _tape.is_within(values, *self._plausible)

    @cached_property
    def _scale(self) -> tuple[Floats, Floats]:
        """The quote at a rate of zero, and its change for a rate of one."""
        return np.where(self.is_price, 100.0, 0.0), np.where(self.is_price, -100.0, self.pips / BASIS_POINT)

    def miss_scales(self, rates: Any) -> Any:
        """The factors that turn the quotes' misses into misses in interest rates; taped if they depend on taped
        `rates`.
        """
        is_divided = self.miss_divisors != NO_QUOTE
        if not is_divided.any():
            return self.miss_factors
        return self.miss_factors / (rates[np.maximum(self.miss_divisors, 0)] * is_divided + ~is_divided)

    @cached_property
    def _bond_yields(self) -> tuple[Ints, BondYields] | None:
        """The numbers of the quotes that are prices of bonds with a yield, and those bonds."""
        bonds = {k: bond for k, bond in enumerate(self.bonds) if bond}
        return (np.array(list(bonds)), BondYields(list(bonds.values()))) if bonds else None

    def in_yields(self, rates: Floats, shift: Floats) -> Floats:
        """The shift of the quoted `rates` that moves each bond's yield, and each other rate, by `shift`."""
        if not self._bond_yields:
            return shift
        numbers, bonds = self._bond_yields
        yields = bonds.yields(rates[numbers])
        moved = shift.copy()
        moved[numbers] = bonds.rates(yields + shift[numbers]) - bonds.rates(yields)
        return moved

    def yield_derivatives(self, rates: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of `in_yields` at no shift: one and zero, except for bonds."""
        slopes, curvatures = np.ones(len(rates)), np.zeros(len(rates))
        if self._bond_yields:
            numbers, bonds = self._bond_yields
            yields = bonds.yields(rates[numbers])
            slopes[numbers] = bonds.slopes(yields)
            curvatures[numbers] = bonds.curvatures(yields)
        return slopes, curvatures

    def to_rates(self, values: Floats) -> Floats:
        """The rates that quoted values, such as futures prices, stand for."""
        origin, slope = self._scale
        return (values - origin) / slope

    def to_values(self, rates: Floats) -> Floats:
        """The inverse of `to_rates`."""
        origin, slope = self._scale
        return origin + slope * rates


def _depend_on_curves(kinds: Sequence[str], owner: Ints, flows: QuoteFlows) -> Bools:
    """Which quotes have coupons that still say something about a curve, as none do once the last rate has fixed."""
    has_no_rate = np.array([kind in ("bond", "fx_swap") for kind in kinds])
    depends = np.zeros(len(kinds), bool)
    depends[owner[flows.are_forecast() | has_no_rate[owner]]] = True
    return depends


def gather_quotes(instruments: Sequence[QuoteDefinition], fixing_context: FixingContext) -> Quotes:
    """Puts the quotes in columns and marks those that have expired. Raises if a fixing is missing."""
    columns = dict(zip(QuoteDefinition._fields, zip(*instruments, strict=True), strict=True))
    ids, kinds, tables = columns["id"], columns["kind"], columns["coupons"]
    leaders = np.array(columns["leader"])
    table = joined(list(tables))
    table["owner"] = owner = np.repeat(np.arange(len(ids)), [len(rows) for rows in tables])
    distinct = DistinctCoupons.of(table)
    flows = distinct.resolved(fixing_context)
    if len(flows.distinct.missing.date):  # distinct coupons have no owners to name
        require_fixings(resolve(table, fixing_context), fixing_context, ids)
    is_live = np.array([QUOTE_TYPES[kind].is_direct for kind in kinds]) & ~np.array(columns["has_lapsed"])
    is_live |= _depend_on_curves(kinds, owner, flows)
    if not is_live[owner].all():
        table = np.compress(is_live[owner], table)
        distinct = DistinctCoupons.of(table)
    return Quotes(
        ids=ids,
        kinds=kinds,
        curves=np.array(columns["curve"]),
        pillars=np.array(columns["pillar"]),
        values=np.array(columns["value"]),
        weights=np.array(columns["weight"]),
        is_expired=~is_live,
        coupons=table,
        distinct_coupons=distinct,
        pips=np.array(columns["pip"]),
        miss_factors=np.array(columns["miss_factor"]),
        miss_divisors=np.array(columns["miss_divisor"]),
        tenors=columns["tenor"],
        bonds=columns["bond"],
        has_own_fit=np.array(columns["has_own_fit"]),
        leaders=np.where(leaders == NO_QUOTE, np.arange(len(ids)), leaders),
        volatilities=np.array(columns["volatility"]),
    )


def is_valid_weight(weight: Any) -> bool:
    return bool(weight == 0 or 1e-6 <= weight <= 1e6)
