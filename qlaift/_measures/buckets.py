"""Risk in standard tenors: as key rates, in par rates, and as the notionals that flatten it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qlaift._base.errors import InputError, naming
from qlaift._base.table import MOST_ROWS_SHOWN, PERCENT, Table, amount_style, as_html, as_text, matrix_columns
from qlaift._base.types import Floats, Ints
from qlaift._base.words import tenor_name
from qlaift._dates.schedules import pillar_dates
from qlaift._files.source import FileSource
from qlaift._measures.grouping import rows_by
from qlaift._measures.key_rates import DAYS_A_YEAR, KeyRates
from qlaift._measures.par_instruments import par_instruments
from qlaift._rates.book.position import ONE, Position
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.market.implied_quotes import ImpliedRates
from qlaift._rates.market.quotes import BASIS_POINT
from qlaift._rates.matrices import product
from qlaift.ad._transforms import trace

STANDARD_TENORS = ("2W", "1M", "3M", "6M", "12M", "24M", "36M", "60M", "120M", "180M", "240M", "360M")
MOST_TENORS = 200
MOST_BUCKETS = 3000  # their Jacobian is dense
LARGEST_CONDITION = 1e8  # of the par rates' Jacobian in the shifts
ROUNDING = 1e-9  # as a share of the largest delta
_STYLES = {"notional": ",.0f", "par_rate": PERCENT}


def read_tenors(tenors: str | Iterable[Any] | None, asof: int) -> tuple[str, ...]:
    """A user's tenors, from a list or one text, in ascending order."""
    if tenors is None:
        return STANDARD_TENORS
    if not isinstance(tenors, Iterable):
        raise InputError(f'tenors must be a list such as ["2Y", "10Y"], not {tenors!r}.')
    words = re.findall(r"[^\s,;]+", tenors) if isinstance(tenors, str) else list(map(str, tenors))
    if not 0 < len(words) <= MOST_TENORS:
        raise InputError(f"buckets need 1 to {MOST_TENORS} tenors, such as 2Y 5Y 10Y.")
    names = list(map(tenor_name, words))
    written: dict[int, str] = {}
    for word, day in zip(words, pillar_dates(asof, names).tolist(), strict=True):
        if day in written:
            raise InputError(f"the tenors {written[day]} and {word} end on the same day. Remove one.")
        written[day] = word
    return tuple(tenor_name(written[day]) for day in sorted(written))


def _label(tenor: str) -> str:
    """A tenor as a desk writes it: 24M is 2Y."""
    count, unit = int(tenor[:-1]), tenor[-1]
    return f"{count // 12}Y" if unit == "M" and count % 12 == 0 else tenor


class BucketMap(NamedTuple):
    """What turns anything's gradient in the shifted curves' state into its buckets, at one fit."""

    state: Floats
    slopes: Floats  # of the state, per bp of each shift
    par_rates: Floats
    to_par: Floats  # key-rate deltas times this are par deltas
    unit_deltas: Floats  # the gain for 1 bp from paying each par rate on a notional of one


class BucketSet:
    """The buckets of one market in some tenors, with their par instruments on a tape."""

    def __init__(
        self, fit: Fit, fixing_context: FixingContext, tenors: Sequence[str], currency: str, files: FileSource | None
    ) -> None:
        model = fit.model
        if len(model.curves) * len(tenors) > MOST_BUCKETS:
            raise InputError(
                f"{len(model.curves):,} curves at {len(tenors)} tenors make more than {MOST_BUCKETS:,} buckets. "
                "Choose fewer tenors, or split the book."
            )
        self.currency = currency
        self.tenors = list(map(_label, tenors))
        self.curve_names = [curve.name for curve in model.curves]
        self._dates = pillar_dates(model.asof, tenors)
        if late := [curve.name for curve in model.curves if curve.reference >= self._dates[0]]:
            raise InputError(f"the tenor {self.tenors[0]} ends before curve {late[0]} starts. Remove it.")
        self.key_rates = KeyRates(fit, [self._dates] * len(model.curves))
        with naming("the buckets"):
            self.instruments, self.quotes = par_instruments(model, fixing_context, tenors, files)
            self._flows_context = replace(fixing_context, needs_todays_fixing=False)
            self._tape = trace(self._rates_and_unit_deltas, self.key_rates.state(fit.parameters, fit.rates))[0]

    def _traded(self, state: Any) -> tuple[Any, Any]:
        """The rates and annuities of the swaps and deposits. A deposit is traded as an FRA, settled at its start."""
        quotes = self.quotes
        assert quotes
        curves = self.key_rates.curves
        flows = quotes.flows(self._flows_context)
        balance, annuity = ImpliedRates(quotes, flows, curves, np.arange(len(quotes.ids))).legs(state)
        rates = balance / annuity
        is_deposit = np.array(quotes.kinds) == "deposit"
        first = quotes.coupons[np.searchsorted(quotes.coupons["owner"], np.arange(len(quotes.ids)))]
        start_logs = []
        for number in np.unique(quotes.curves).tolist():
            discount = curves.curves[number].discount
            starts = np.maximum(first["start"][quotes.curves == number], curves.curves[discount].reference)
            start_logs.append(curves.log_discounts(discount, state, starts.astype(np.int64)))
        span = first["span"] * is_deposit
        return rates, annuity * ~is_deposit + np.exp(np.concatenate(start_logs)) * span / (1 + span * rates)

    def _rates_and_unit_deltas(self, state: Any) -> Any:
        curves = self.key_rates.curves
        count = len(self._dates)
        traded_rates, traded_annuities = self._traded(state) if self.quotes else (np.empty(0), np.empty(0))
        rates = []
        annuities = []
        taken = 0
        for number, curve in enumerate(curves.curves):
            if self.instruments[number * count].kind == "zero":
                years = (self._dates - curve.reference) / DAYS_A_YEAR
                rates.append(curves.log_discounts(number, state, self._dates) / -years)
                annuities.append(years)
            else:
                rates.append(traded_rates[taken : taken + count])
                annuities.append(traded_annuities[taken : taken + count])
                taken += count
        return np.concatenate([*rates, np.concatenate(annuities) * self._fx_rates(state) * BASIS_POINT])

    def _fx_rates(self, state: Any) -> Any:
        """Today's price of each bucket's currency. One will do where no rate converts it, as no trade has it."""
        curves = self.key_rates.curves
        rates = []
        for curve in curves.curves:
            try:
                exchange = curves.exchange([(curve.currency, self.currency)])
            except InputError:
                rate = np.ones(1)
            else:
                rate = np.exp(product(exchange, state[: exchange.width]))  # volatilities follow in the state
            rates.append(rate * np.ones(len(self._dates)))
        return np.concatenate(rates)

    def at(self, fit: Fit) -> BucketMap:
        """The caller holds the calibration's lock."""
        state, slopes = self.key_rates.slopes(fit)
        par_rates, unit_deltas = self._tape.replay(state).reshape(2, -1)
        jacobian = self._tape.jacobian(slopes)[: len(par_rates)]
        try:
            to_par = np.asarray(np.linalg.inv(jacobian), np.float64)
        except np.linalg.LinAlgError:
            to_par = np.full(jacobian.shape, np.inf)
        if not abs(to_par).max() < LARGEST_CONDITION:
            raise InputError(
                f"the instruments at the tenors {' '.join(self.tenors)} do not move independently. Remove a tenor "
                "that lies within days of another, or of today."
            )
        return BucketMap(state, slopes * BASIS_POINT, par_rates, to_par, unit_deltas)

    def table(self, bucket_map: BucketMap, zero_deltas: Floats, ids: Sequence[str] | None = None) -> "Buckets":
        """The result, from the key-rate deltas of the book, or of each of `ids`."""
        deltas = zero_deltas @ bucket_map.to_par
        repeats = 1 if ids is None else len(ids)
        columns: dict[str, Any] = {} if ids is None else {"id": np.repeat(np.array(ids, object), len(self.instruments))}
        columns |= {
            "curve": [name for name in self.curve_names for _ in self.tenors] * repeats,
            "tenor": self.tenors * len(self.curve_names) * repeats,
            "zero_delta": zero_deltas.ravel(),
            "delta": deltas.ravel(),
            "notional": (-deltas / bucket_map.unit_deltas).ravel() + 0.0,
            "instrument": [instrument.kind for instrument in self.instruments] * repeats,
            "par_rate": np.tile(bucket_map.par_rates, repeats),
        }
        title = (
            f"Buckets: {self.currency} gained for 1 bp in a zero rate or a par rate, and the notional of the par "
            "instrument to pay, in its curve's currency"
        )
        result = Buckets(title, columns, _STYLES)
        result.currency = self.currency
        return result


class Buckets(Table):
    """Columns: curve, tenor, zero_delta, delta, notional, instrument and par_rate; by trade or group, id first."""

    currency: str

    def __repr__(self) -> str:
        return buckets_text(self, MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return "".join(map(as_html, side_by_side(self)))


def _style(amounts: Floats) -> str:
    """Whole units for a desk, and more digits for a single bond."""
    return ",.0f" if abs(amounts).max(initial=0.0) >= 1000 else amount_style(amounts)


def _pivot(buckets: Buckets, column: str, title: str) -> Table:
    """One column with a row for each tenor and the curves side by side, added up over any trades or groups."""
    curves = list(dict.fromkeys(buckets["curve"]))
    tenors = list(dict.fromkeys(buckets["tenor"]))
    values = buckets[column].reshape(-1, len(curves), len(tenors)).sum(axis=0).T
    if column != "notional":
        tenors.append("total")
        values = np.vstack([values, values.sum(axis=0)])
    return Table(title, matrix_columns("tenor", tenors, {}, curves, values), {"*": _style(values)})


def _par_deltas_by_tenor(buckets: Buckets) -> Table:
    """A row for each trade or group on each curve that it has risk to, with the tenors side by side."""
    tenors = list(dict.fromkeys(buckets["tenor"]))
    values = buckets["delta"].reshape(-1, len(tenors))
    rows: Ints = np.flatnonzero(abs(values).max(axis=1) > ROUNDING * abs(values).max())
    first = {"curve": buckets["curve"][:: len(tenors)][rows], "total": values[rows].sum(axis=1)}
    columns = matrix_columns("id", buckets["id"][:: len(tenors)][rows], first, tenors, values[rows])
    return Table(f"Par delta, in {buckets.currency} per bp", columns, {"*": _style(values)})


def side_by_side(buckets: Buckets) -> list[Table]:
    """The tables that a person reads: the whole book's with curves side by side, then any trades' or groups'."""
    if not len(buckets):
        return [buckets]
    titles = {
        "delta": f"Par delta: {buckets.currency} gained if the par rate rises 1 bp",
        "zero_delta": f"Key-rate delta: {buckets.currency} gained if the zero rate rises 1 bp",
        "notional": "Hedge: the notional on which to pay the par rate, in the curve's currency",
    }
    tables = [_pivot(buckets, column, title) for column, title in titles.items()]
    return [*tables, _par_deltas_by_tenor(buckets)] if "id" in buckets.columns else tables


def buckets_text(buckets: Buckets, limit: int | None = None) -> str:
    return "\n\n".join(as_text(table, limit) for table in side_by_side(buckets))


# The last bucket set of each calibration, so that a tick records nothing.
_last_sets = WeakKeyDictionary[Calibration, tuple[object, BucketSet]]()


def bucket_set(fit: Fit, position: Position, tenors: Sequence[str], files: FileSource | None) -> BucketSet:
    key = tuple(tenors), position.currency, len(position.fixing_context.indexes)
    last = _last_sets.get(fit.calibration)
    if last is None or last[0] != key:
        last = key, BucketSet(fit, position.fixing_context, tenors, position.currency, files)
        _last_sets[fit.calibration] = last
    return last[1]


def buckets(fit: Fit, position: Position, tenors: Sequence[str], by: str, files: FileSource | None) -> Buckets:
    """The buckets of the book, or of each trade or group. `files` is the market's source, if it came from files."""
    with fit.calibration.lock:
        chosen = bucket_set(fit, position, tenors, files)
        bucket_map = chosen.at(fit)
        tape = chosen.key_rates.tape(position, by)
        if by == "book":
            tape.replay(bucket_map.state, for_gradient=True)
            return chosen.table(bucket_map, tape.vjp(ONE) @ bucket_map.slopes)
        tape.replay(bucket_map.state)
        return chosen.table(bucket_map, tape.jacobian(bucket_map.slopes), rows_by(position, by)[0])
