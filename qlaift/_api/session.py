"""All that changes in a market: its present quotes, and its last good fit."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from qlaift._api.source import FrozenSource, Source
from qlaift._base.errors import InputError, suggestion, warn
from qlaift._base.types import Floats
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.calibration.warnings import loading_warnings, new_fixing_warnings
from qlaift._rates.cashflows.indexes import FixingContext
from qlaift._rates.checks.quotes import quote_fault
from qlaift._rates.dates import iso
from qlaift._rates.market.model import MarketModel

if TYPE_CHECKING:
    from qlaift._files.tables.options import ReadOptions
    from qlaift._objects.source import ObjectSource


def read_options(source: Source) -> "ReadOptions":
    """The options for reading tables and cells that come with a market, such as scenarios."""
    # The file readers are imported where they are used, as a market of QuantLib objects need not wait for them.
    from qlaift._files.source import FileSource
    from qlaift._files.tables.options import ReadOptions

    return source.options if isinstance(source, FileSource) else ReadOptions(allow_large_rates=source.allow_large_rates)


def _parsed_quote(kind: str, value: Any, source: Source) -> float:
    from qlaift._files.market.quotes import quote_value
    from qlaift._files.tables import cells

    return quote_value(kind, cells.as_cell(value), cells.Style(), read_options(source))


class MarketSession:
    """A market's present quotes and fit. A quote from `set_quotes` holds until the source's value for it changes."""

    def __init__(self, source: Source, fit: Fit | None = None) -> None:
        """With `fit`, the source is taken to have been read already."""
        self.source = source
        self.lock = threading.RLock()
        self._is_discovered = bool((objects := self.objects()) and objects.is_discovered)
        self._is_read = fit is not None
        self._fit = fit or self._read_source()
        self._values = self._source_values = self._fit.values
        self._ids = self._fit.model.quotes.ids
        self._first_asof = self._fit.model.asof

    def __reduce__(self) -> tuple[Any, ...]:
        if self.source.is_live:
            raise InputError("a market of QuantLib objects cannot be pickled. Pickle book.snapshot() instead.")
        return MarketSession, (self.source, self.fit())

    def _read_source(self) -> Fit:
        """Reads the market anew, fits it, and has the source confirm the fit."""
        self._is_read = False  # so that a failure is met again, and nothing older is used
        self._fit = fit = Fit.of(Calibration(self.source.read()))
        self.source.confirm(fit)
        self._is_read = True
        for warning in (*loading_warnings(fit), *fit.warnings):
            warn(warning)
        return fit

    @property
    def model(self) -> MarketModel:
        """The market as it was last read."""
        return self._fit.model

    def refresh(self) -> Calibration:
        """Takes up whatever has changed in the source, without fitting to new quotes."""
        with self.lock:
            if not self._is_read or self.source.is_stale():
                fit = self._read_source()
                if fit.model.quotes.ids != self._ids:  # a handle leads to another curve, or a trade has brought one
                    self._renumber(fit)
            values = self.source.values()
            if values is not None:
                moved = values != self._source_values
                if moved.any():
                    self._assign(np.where(moved, values, self._values), moved & (not self._is_discovered))
                    self._source_values = values
            return self._fit.calibration

    @contextmanager
    def admitting(self, trades: Any, first_number: int, may_bump: bool = False) -> Iterator[None]:
        """Holds the lock while `trades` are added. A market that finds its own curves then takes in theirs too."""
        objects = self.objects()
        with self.lock, objects.admitting(trades, first_number, may_bump) if objects else nullcontext():
            yield

    def objects(self) -> "ObjectSource | None":
        """The source, if it is the user's QuantLib objects."""
        return cast("ObjectSource", self.source) if self.source.is_live else None

    def _renumber(self, fit: Fit) -> None:
        """Takes the quotes of `fit`, but keeps what `set_quotes` gave those that stay and have not moved."""
        numbers = fit.model.quotes.numbers
        values = fit.values.copy()
        for old in np.flatnonzero(self._values != self._source_values).tolist():
            new = numbers.get(self._ids[old])
            if new is not None and fit.values[new] == self._source_values[old]:
                values[new] = self._values[old]
        self._source_values = fit.values
        self._values = fit.values if (values == fit.values).all() else values
        self._ids = fit.model.quotes.ids

    def values(self) -> Floats:
        with self.lock:
            self.refresh()
            return self._values

    def fit(self) -> Fit:
        """The fit to the present quotes."""
        with self.lock:
            self.refresh()
            if self._fit.values is not self._values:
                self._fit = self._fit.moved(self._values)
                for warning in self._fit.warnings:
                    warn(warning)
            return self._fit

    def require_date_before(self, later: "MarketSession") -> None:
        """Refuses a market that has followed QuantLib's evaluation date to that of `later`."""
        first = self._first_asof
        now = self.model.asof
        if self.source.is_live and first != now == later.model.asof and later._first_asof != first:
            raise InputError(
                f"this book's market was of {iso(first)}, but has followed QuantLib's evaluation date to {iso(now)}. "
                "Take closed = book.snapshot() before moving the date, and ask closed.explain(later)."
            )

    def frozen(self, fit: Fit, fixing_context: FixingContext) -> "MarketSession":
        """A session on `fit` that follows no QuantLib object."""
        source = self.source
        return MarketSession(
            FrozenSource(fit.model, fixing_context, source.allow_large_rates) if source.is_live else source, fit
        )

    def with_fixings(self, source: Source) -> "MarketSession":
        """A session at the present quotes on `source`, whose market differs from this one only in its fixings."""
        with self.lock:
            fit = Fit.of(Calibration(source.read(), same_curves=self.refresh()), self._values)
        for warning in (*new_fixing_warnings(fit, self.model.fixing_context), *fit.warnings):
            warn(warning)
        return MarketSession(source, fit)

    def set_quotes(self, quotes: Any) -> None:
        with self.lock:
            self.refresh()
            # A pandas Series maps ids to quotes only if ids are its index.
            if hasattr(quotes, "items") and (
                isinstance(quotes, Mapping) or all(isinstance(key, str) for key, _ in quotes.items())
            ):
                return self._assign(*self._updated(quotes))
            try:
                values = np.array(quotes, np.float64)
            except (TypeError, ValueError):
                values = np.empty(0)
            if values.shape != self._values.shape:
                raise InputError(f"set_quotes needs a mapping from ids, or all {len(self._values)} quotes as numbers.")
            self._assign(values, True)

    def _assign(self, values: Floats, is_bare: Any) -> None:
        """Takes new quotes, all or none. Bare numbers have not had their units checked."""
        quotes = self.model.quotes
        if not quotes.are_plausible(values):
            for k in np.flatnonzero(np.broadcast_to(is_bare, len(values))):
                if fault := quote_fault(values[k], quotes.kinds[k], self.source.allow_large_rates):
                    raise InputError(f"quote {quotes.ids[k]}: {fault}")
        values = values[quotes.leaders]
        if values.tobytes() != self._values.tobytes():  # fitting the same quotes again would stir the last digits
            self._values = values

    def _updated(self, changes: Mapping[str, Any]) -> tuple[Floats, Any]:
        """The quotes after `changes`, and which of them were given as bare numbers."""
        quotes = self.model.quotes
        values = self._values.copy()
        is_bare = np.zeros(len(self._values), bool)
        for name, value in changes.items():
            if (k := quotes.numbers.get(name)) is None:
                raise InputError(f"unknown quote {name!r}. {suggestion(str(name), quotes.ids)}")
            k = int(quotes.leaders[k])
            if isinstance(value, float):
                values[k] = value
                is_bare[k] = True
                continue
            try:
                values[k] = _parsed_quote(quotes.kinds[k], value, self.source)
            except InputError as error:
                raise InputError(f"quote {name}: {error}") from None
        return values, is_bare
