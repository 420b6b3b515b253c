"""`Risk`, the result of `Book.risk`, and its forms as tables and text."""

import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qlaift._base.errors import InputError, counted, listing
from qlaift._base.table import (
    MOST_ROWS_SHOWN,
    PERCENT,
    Table,
    aligned,
    amount_style,
    as_html,
    as_text,
    escape_controls,
    matrix_columns,
    shown,
)
from qlaift._base.types import Bools, Floats
from qlaift._measures.curves import are_curves_exact, quote_styles, smile_diagnostics
from qlaift._measures.totals import UNIT_WORDS, QuoteLabels
from qlaift._rates.book.position import Position
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.dates import as_date
from qlaift._rates.market.quotes import BASIS_POINT, VOLATILITY_MOVES


class Breakdown(NamedTuple):
    """The NPV and ladder of each trade or each group."""

    by: str  # trade or group
    ids: tuple[str, ...]
    npv: Floats
    delta: Floats


class RiskMetadata(NamedTuple):
    """What a `Risk` says about its market and book, as plain data that can be pickled."""

    asof: datetime.date
    currency: str
    trades: str  # their number, in words
    fit: str  # its kind and worst miss, in words
    labels: QuoteLabels
    quotes: Floats
    fitted: Floats
    misses: Floats  # in each quote's unit
    is_rate: Bools  # false for a futures price, an FX spot and swap points


def _fit_text(fit: Fit, labels: QuoteLabels, adjoint: str) -> str:
    curves = _curves_text(fit, labels, adjoint)
    if not fit.calibration.has_smiles:
        return curves
    smiles = smile_diagnostics(fit)
    worst = f"{smiles['worst_miss']:+.3f} {smiles['unit']} at {smiles['worst_quote']}"
    return f"{curves}. Smiles: best fit, {adjoint} adjoint; worst miss {worst}"


def _curves_text(fit: Fit, labels: QuoteLabels, adjoint: str) -> str:
    if not (fit.model.quotes.is_fitted | fit.model.quotes.has_own_fit).any():
        return "Given curves" + "; nothing is fitted" * (not fit.calibration.has_smiles)
    misses = np.where(fit.model.quotes.is_volatility, np.nan, fit.misses)
    worst = int(np.nanargmax(abs(misses)))
    if are_curves_exact(fit) and abs(misses[worst]) < 1e-6:
        return f"Exact fit; worst miss {abs(misses[worst]):.0e} {labels.units[worst]}"
    return f"Best fit, {adjoint} adjoint; worst miss {misses[worst]:+.3f} {labels.units[worst]} at {labels.ids[worst]}"


def _metadata(fit: Fit, position: Position, adjoint: str) -> RiskMetadata:
    quotes = fit.model.quotes
    labels = QuoteLabels.of(fit.model, fit.rates)
    matured = position.ledger.matured()
    return RiskMetadata(
        as_date(position.fixing_context.asof),
        position.currency,
        counted(len(position), "trade") + (f" ({matured:,} matured, worth zero)" if matured else ""),
        _fit_text(fit, labels, adjoint),
        labels,
        fit.values.copy(),
        quotes.to_values(fit.fitted_rates),
        fit.misses,
        quotes.is_rate,
    )


class Risk:
    """The NPV, and its change for +1 bp in the rate that each quote stands for, or +1 pip in a spot or swap points.

    A volatility's delta is its vega: for +1 bp if it is normal, and +1% if it is lognormal.

    `npv` is a number, and `delta` an array in the order of `quote_ids`. `bumped_ids` names the trades that their own
    engines priced. The members by trade or group need `risk(by="trade")` or `risk(by="group")`.
    """

    def __init__(
        self, npv: float, delta: Floats, inputs: tuple[Fit, Position, str], breakdown: Breakdown | None = None
    ) -> None:
        self.npv, self.delta, self._inputs, self._breakdown = npv, delta, inputs, breakdown
        self.bumped_ids: tuple[str, ...] = ()  # the trades that their own engines priced

    @cached_property
    def _metadata(self) -> RiskMetadata:
        """Computed on first use, since a tick rarely needs it."""
        return _metadata(*self._inputs)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("npv", "delta", "bumped_ids", "_breakdown", "_metadata")}

    @property
    def asof(self) -> datetime.date:
        """The valuation date."""
        return self._metadata.asof

    @property
    def currency(self) -> str:
        """The currency of every amount."""
        return self._metadata.currency

    @property
    def quote_ids(self) -> tuple[str, ...]:
        """The quotes' ids, in the order of `delta`."""
        return self._metadata.labels.ids

    @property
    def totals(self) -> dict[str, float]:
        """The deltas to a parallel move of the "outright" quotes, and of the "basis" quotes.

        A market with such volatilities also has "normal_vega" and "lognormal_vega".
        """
        return self._metadata.labels.totals(self.delta)

    def _by(self, by: str) -> Breakdown:
        if self._breakdown is None or self._breakdown.by != by:
            raise InputError(f"this result has no figures by {by}. Ask for risk(by={by!r}).")
        return self._breakdown

    @property
    def trade_ids(self) -> tuple[str, ...]:
        """The trades' ids, in the book's order."""
        return self._by("trade").ids

    @property
    def trade_npv(self) -> Floats:
        """Each trade's NPV."""
        return self._by("trade").npv

    @property
    def trade_delta(self) -> Floats:
        """Each trade's ladder: trades × quotes."""
        return self._by("trade").delta

    @property
    def group_ids(self) -> tuple[str, ...]:
        """The values of the trade file's book column."""
        return self._by("group").ids

    @property
    def group_npv(self) -> Floats:
        """Each group's NPV."""
        return self._by("group").npv

    @property
    def group_delta(self) -> Floats:
        """Each group's ladder: groups × quotes."""
        return self._by("group").delta

    def to_frame(self) -> Any:
        """A pandas DataFrame: the ladder, or by trade or group the NPV and one column for each quote."""
        return full_table(self).to_frame()

    def __repr__(self) -> str:
        return risk_text(self, MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        labels = self._metadata.labels
        headline = labels.headline()
        deltas = np.array([labels.total(self.delta, members) for members in headline.values()])
        totals = Table("", {"total": list(headline), "delta": deltas}, {"delta": amount_style(self.delta)})
        tables = [ladder_table(self), totals, summary_table(self)]
        return "".join(as_html(table) for table in tables if table is not None)


def with_bumped(risk: Risk, ids: tuple[str, ...], rows: list[int], npvs: Floats, deltas: Floats) -> Risk:
    """Adds to `risk` the NPVs and bumped ladders of the trades at `rows`, which the tape valued at zero."""
    if breakdown := risk._breakdown:
        shares = np.zeros((len(breakdown.ids), len(rows)))
        shares[rows if breakdown.by == "trade" else 0, np.arange(len(rows))] = 1.0  # objects form one group
        breakdown = breakdown._replace(npv=breakdown.npv + shares @ npvs, delta=breakdown.delta + shares @ deltas)
    combined = Risk(risk.npv + float(npvs.sum()), risk.delta + deltas.sum(axis=0), risk._inputs, breakdown)
    combined.bumped_ids = ids
    return combined


def metadata_of(risk: Risk) -> RiskMetadata:
    return risk._metadata


def breakdown_of(risk: Risk) -> Breakdown | None:
    return risk._breakdown


def heading(risk: Risk) -> str:
    """The lines above a ladder: the NPV, the fit, and the meaning of delta and of any vega."""
    metadata = risk._metadata
    pips = ", or a row in pips 1 pip" if "pip" in metadata.labels.units else ""
    bonds = "; a bond's price falls 0.01, but in totals its yield rises 1 bp" * bool(
        (metadata.labels.parallel != 1).any()
    )
    bumped = (
        f"; priced by their own engines and bumped: {escape_controls(listing(risk.bumped_ids))}"
        if risk.bumped_ids
        else ""
    )
    moves = " or ".join(f"1 {UNIT_WORDS[unit]} ({unit})" for unit in VOLATILITY_MOVES if unit in metadata.labels.units)
    smiles = "; smile spreads are in no total" * ("smile" in metadata.labels.roles)
    vega = f"\nVega: {metadata.currency} gained for a rise of {moves.replace(' %', '%')}{smiles}" if moves else ""
    npv = shown(risk.npv, amount_style(risk.delta))
    return (
        f"NPV {npv} {metadata.currency} on {metadata.asof}, {metadata.trades}{bumped}\n"
        f"{escape_controls(metadata.fit)}\n"
        f"Delta: {metadata.currency} gained if the quoted rate rises 1 bp (a future's price falls 0.01){pips}{bonds}"
        f"{vega}"
    )


def ladder_table(risk: Risk) -> Table:
    """The book's delta to each quote, beside the quote and its fitted value."""
    metadata = risk._metadata
    columns = {
        "id": risk.quote_ids,
        "curve": metadata.labels.curves,
        "quote": metadata.quotes,
        "fitted": metadata.fitted,
    }
    columns |= {"delta": risk.delta} | metadata.labels.unit_column() | metadata.labels.tenor_column()
    levels = quote_styles(metadata.is_rate)
    return Table(heading(risk), columns, {"quote": levels, "fitted": levels, "delta": amount_style(risk.delta)})


def full_table(risk: Risk) -> Table:
    """The ladder, or one row for each trade or group with one column for each quote."""
    if not (breakdown := risk._breakdown):
        return ladder_table(risk)
    columns = matrix_columns("id", breakdown.ids, {"npv": breakdown.npv}, risk.quote_ids, breakdown.delta)
    return Table(heading(risk), columns, {"*": amount_style(risk.delta)})


def summary_table(risk: Risk) -> Table | None:
    """Each trade's or group's NPV, totals and subtotals."""
    if not (breakdown := risk._breakdown):
        return None
    labels = risk._metadata.labels
    sums = [(name, members) for name, members in labels.headline().items() if name in labels.roles]
    names, masks = zip(*sums, *labels.subtotals().items(), strict=True)
    totals = breakdown.delta @ (np.array(masks) * labels.parallel).T
    columns = matrix_columns("id", breakdown.ids, {"npv": breakdown.npv}, names, totals)
    title = f"By {breakdown.by}, with delta by curve" + " and vega by table" * labels.has_volatilities
    return Table(title, columns, {"*": amount_style(totals)})


def _quote_row(risk: Risk, k: int, style: str) -> list[str]:
    """A quote's name, level, miss and delta. Its tenor follows its id, unless that shows it."""
    metadata = risk._metadata
    name, tenor = metadata.labels.ids[k], metadata.labels.tenors[k]
    miss = "expired" if np.isnan(metadata.fitted[k]) else shown(metadata.misses[k], "+.3f")
    places = ".6f" if abs(metadata.quotes[k]) < 0.1 else ".4f"  # swap points may be in price units
    level = shown(metadata.quotes[k], PERCENT if metadata.is_rate[k] else places)
    if metadata.labels.units[k] == "vol_bp":
        level = shown(metadata.quotes[k] / BASIS_POINT, ".2f") + "bp"
    return [
        "  " + escape_controls(name if tenor in name else f"{name} {tenor}"),
        level,
        miss,
        shown(risk.delta[k], style),
    ]


def risk_text(risk: Risk, limit: int | None = None) -> str:
    """The ladder as text, by curve and with totals. `limit` caps the rows of a curve, and of trades or groups."""
    labels = risk._metadata.labels
    subtotals = labels.subtotals()
    has_units = bool(labels.unit_column())
    units = labels.units
    sections = np.array(labels.sections)
    style = amount_style(risk.delta)
    rows = [["quote", "level", "miss" if has_units else "miss (bp)", "delta", "per"]]

    def total(name: str, members: Bools) -> list[str]:
        unit = units[members.argmax()] if members.any() else "bp"
        return [name, "", "", shown(labels.total(risk.delta, members), style), unit]

    for section in dict.fromkeys(labels.sections):
        rows.append([escape_controls(section) or "FX spot", "", "", "", ""])
        numbers = np.flatnonzero(sections == section).tolist()
        rows += [[*_quote_row(risk, k, style), units[k]] for k in numbers[:limit]]
        if limit and len(numbers) > limit:
            rows.append([f"  ... and {len(numbers) - limit:,} more", "", "", "", ""])
        for name, members in subtotals.items():
            if section and sections[members.argmax()] == section:
                rows.append(total(f"  {escape_controls(name)} subtotal", members))
        rows.append([""] * 5)
    rows += [total(f"Total {name}", members) for name, members in labels.headline().items()]
    width = 5 if has_units else 4  # the last column gives each row's unit
    lines = [heading(risk), "", *aligned([row[:width] for row in rows], [True, False, False, False, True][:width])]
    summary = summary_table(risk)
    return "\n".join(lines + ([] if summary is None else ["", as_text(summary, limit)]))
