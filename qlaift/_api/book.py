"""A book of trades on a market. Measures other than risk are imported on first use, to shorten start-up."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, cast, get_args

from qlaift._api.fallback import Fallback, Fallbacks
from qlaift._api.market import Market, market_on, session_of
from qlaift._api.session import MarketSession, read_options
from qlaift._api.source import FrozenSource, Source
from qlaift._base.errors import InputError, listing, naming
from qlaift._base.table import Matrix, Table
from qlaift._measures import ladders
from qlaift._measures.grouping import By, require_by
from qlaift._measures.results import Risk, with_bumped
from qlaift._rates.book.position import Position
from qlaift._rates.book.quantities import with_quantities
from qlaift._rates.calibration.calibrator import Calibration
from qlaift._rates.calibration.fit import Fit
from qlaift._rates.dates import iso
from qlaift.ad._implicit import Adjoint

if TYPE_CHECKING:
    from qlaift._files.source import FileSource
    from qlaift._measures.buckets import Buckets
    from qlaift._measures.explain import Explanation
    from qlaift._measures.hedging import Hedge, Method
    from qlaift._measures.scenarios import Scenarios
    from qlaift._measures.theta.carry import Carry
    from qlaift._objects.source import ObjectSource
    from qlaift._objects.trades.bumping import BumpedTrades


def _bumping_error(bumped: "BumpedTrades") -> InputError:
    verb = "is" if len(bumped.ids) == 1 else "are"
    return InputError(
        f"{listing(bumped.ids)} {verb} priced by bumping, which gives risk, trades, scenarios in quotes and the "
        "least-squares hedge. For anything else, remove such trades or keep them in a Book of their own."
    )


def _as_files(source: Source) -> "FileSource | None":
    return None if source.is_live or isinstance(source, FrozenSource) else cast("FileSource", source)


class Book:
    """Trades on a market. Every result follows the market's present quotes.

    On a market of `Curve` objects, `trades` is a list of QuantLib instruments and legs, or a mapping from ids to
    them; `discount` names the discount curve of those whose engines do not show it. With `fallback="bump"`, one that
    the tape cannot price is priced by its own engine and bumped. On a market from files `trades` is a path, a
    DataFrame or a list of dictionaries. `quantities` multiplies each trade, by position or by id.
    """

    def __init__(
        self,
        market: Market,
        trades: Any = (),
        *,
        discount: str | None = None,
        fallback: Fallback = None,
        quantities: Any = None,
    ) -> None:
        if not isinstance(market, Market):
            raise InputError(f"a Book needs a qlaift.Market, not {type(market).__name__}. For files use qlaift.load.")
        self._market = market
        self._session = session_of(market)
        self._trades_added = 0
        self._files: tuple[str, ...] = ()
        self._fallback = Fallbacks()
        with self._session.lock:
            self._position = Position.empty(self._session.refresh())
            self.add(trades, discount=discount, fallback=fallback, quantities=quantities)

    def _position_on(self, calibration: Calibration) -> Position:
        """The position on `calibration`, to which the source moves it if the market has been read again."""
        if self._position.calibration is not calibration:
            self._position = self._session.source.follow(self._position, calibration)
        return self._position

    def _with_bumped(self) -> tuple[Fit, Position, "BumpedTrades | None"]:
        """The present fit, the position and its bumped trades. The caller holds the lock."""
        fit = self._session.fit()
        position = self._position_on(fit.calibration)
        return fit, position, self._fallback.trades(position, self._session.source)

    def _file_source(self) -> "FileSource | None":
        return _as_files(self._session.source)

    def _fit_and_position(self) -> tuple[Fit, Position]:
        """The present fit and position, for results that bumped trades cannot give."""
        with self._session.lock:
            fit, position, bumped = self._with_bumped()
        if bumped:
            raise _bumping_error(bumped)
        return fit, position

    def _copy_on(self, session: MarketSession, position: Position) -> "Book":
        other = Book.__new__(Book)
        other._market = market_on(session)
        other._session = session
        other._position = position
        other._trades_added = self._trades_added
        other._files = self._files
        other._fallback = Fallbacks()
        return other

    @property
    def market(self) -> Market:
        """The market that prices this book."""
        return self._market

    @property
    def trade_ids(self) -> tuple[str, ...]:
        """The trades' ids, in the order of every result by trade."""
        return self._position.ids

    def add(
        self, trades: Any, *, discount: str | None = None, fallback: Fallback = None, quantities: Any = None
    ) -> None:
        """Adds trades, given as to `Book`: all of them, or on an error none."""
        with self._session.admitting(trades, self._trades_added, may_bump=bool(fallback)):
            held = self._position_on(self._session.refresh())
            source = self._session.source
            chunks = self._fallback.reader(source, fallback)(trades, discount, self._trades_added)
            self._position = held.plus(with_quantities(chunks, quantities), source.fixing_context())
            self._trades_added += len(self._position) - len(held)
            if isinstance(trades, str | os.PathLike):
                self._files += (os.fspath(trades),)

    def remove(self, ids: str | Iterable[str]) -> None:
        """Removes trades by id: all of them, or on an error none."""
        gone = set(map(str, ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]))
        # The market is not followed first: removing a trade that can no longer be read is how a user recovers.
        with self._session.lock:
            self._position = self._position.minus(sorted(gone))

    def snapshot(self) -> "Book":
        """A frozen copy of this book and its market. The copy follows no QuantLib object, and can be pickled."""
        with self._session.lock:
            fit, position = self._fit_and_position()
            session = self._session.frozen(fit, position.fixing_context)
            return self._copy_on(session, position.without_origins() if self._session.source.is_live else position)

    def risk(self, by: By = "book", *, adjoint: Adjoint = "exact") -> Risk:
        """The NPV and the ladder.

        `by="trade"` adds those of each trade, and `by="group"` those of each label in the trades' `book` column.
        """
        require_by(by)
        with self._session.lock:
            fit, position, bumped = self._with_bumped()
            if bumped:
                return with_bumped(
                    ladders.risk(fit, position, by, adjoint), bumped.ids, bumped.rows, *bumped.ladders(fit)
                )
        return ladders.risk(fit, position, by, adjoint)

    def buckets(self, tenors: Iterable[str] | str | None = None, by: By = "book") -> "Buckets":
        """Each curve's risk at some tenors: to its zero rates, to its par rates, and the notionals that flatten it."""
        from qlaift._measures.buckets import buckets, read_tenors
        from qlaift._measures.trade_details import require_values

        require_by(by)
        fit, position = self._fit_and_position()
        require_values(fit, position)
        return buckets(fit, position, read_tenors(tenors, fit.model.asof), by, self._file_source())

    def carry(self, horizon: str = "1D", by: By = "trade") -> "Carry":
        """Theta, the gain up to the horizon if no quote moves, split into accrued interest and roll-down."""
        from qlaift._measures.theta.carry import carry
        from qlaift._measures.theta.horizon import horizon_date

        require_by(by)
        source = self._session.source
        with self._session.lock:
            fit, position = self._fit_and_position()
            day = horizon_date(position, horizon)
            with naming(f"the market on {iso(day)}"):
                if files := self._file_source():
                    from qlaift._measures.theta.files import files_horizon

                    later = files_horizon(fit, position, day, files)
                elif source.is_live:
                    from qlaift._measures.theta.objects import objects_horizon

                    later = objects_horizon(fit, position, day, cast("ObjectSource", source))
                else:
                    raise InputError("a snapshot has no QuantLib helpers to roll. Ask the book itself for its carry.")
        return carry(fit, position, later, by)

    def gamma(self) -> Matrix:
        """Second derivatives per bp², quotes × quotes, with the curvature of the calibration."""
        from qlaift._measures.gamma import gamma_matrix

        return gamma_matrix(*self._fit_and_position())

    def zero_risk(self) -> Table:
        """Delta to each node's zero rate, the other nodes and the volatility quotes held fixed."""
        from qlaift._measures.curves import zero_table

        return zero_table(*self._fit_and_position())

    def trades(self) -> Table:
        """Each trade's NPV, par rate, leg NPVs and accrued interest."""
        from qlaift._measures.trade_details import trade_table

        with self._session.lock:
            fit, position, bumped = self._with_bumped()
            npvs = dict(zip(bumped.rows, bumped.npvs(fit), strict=True)) if bumped else None
        return trade_table(fit, position, npvs)

    def cash_flows(self) -> Table:
        """Every flow still to be paid, forecast and discounted."""
        from qlaift._measures.trade_details import cash_flow_table

        return cash_flow_table(*self._fit_and_position())

    def hedge(self, instruments: Any = None, method: "Method" = "least_squares") -> "Hedge":
        """The risk in terms of `instruments`, and the sizes that flatten it.

        They are quote ids; a table like the quotes file, which needs no quotes; or, on a market of `Curve` objects,
        a mapping from curve names to helpers. The default is every quote in use but the volatilities.

        The method "least_squares" leaves the smallest ladder. The method "key_rates" flattens the risk to the zero
        rates at the instruments' maturities.
        """
        from qlaift._measures.hedging import Method, hedge

        if method not in get_args(Method):
            raise InputError(f"method must be 'least_squares' or 'key_rates', not {method!r}.")
        if isinstance(instruments, str) and instruments in self._market.quote_ids:
            instruments = [instruments]
        are_ids = isinstance(instruments, list | tuple) and instruments and all(isinstance(i, str) for i in instruments)
        with self._session.lock:
            fit, position, bumped = self._with_bumped()
            if bumped and method == "key_rates":
                raise _bumping_error(bumped)
            others = bumped.ladders(fit)[1].sum(axis=0) if bumped else 0.0
            if instruments is not None and not are_ids:
                instruments = self._session.source.instruments(instruments)
        return hedge(fit, position, instruments, method, others)

    def scenarios(self, scenarios_table: Any, /, *, levels: bool = False) -> "Scenarios":
        """The P&L of each scenario in a file, DataFrame or list of dictionaries. The market stays as it is.

        With `levels` a history holds the quotes themselves, and their daily changes are the scenarios.
        """
        from qlaift._files.scenarios import read_shifts
        from qlaift._measures.scenarios import scenarios

        with self._session.lock:
            fit, position, bumped = self._with_bumped()
            shifts, zero_shifts = read_shifts(scenarios_table, fit, read_options(self._session.source), levels)
            if bumped and zero_shifts:
                raise _bumping_error(bumped)
            others = bumped.changes(fit, list(shifts.values())) if bumped else 0.0
        return scenarios(fit, position, shifts, zero_shifts, others)

    def explain(self, later: Market | str | os.PathLike[str], by: By = "book") -> "Explanation":
        """Splits the P&L from this market to `later` by cause.

        `later` is a market or a market file. `by` is "book", "trade" or "group".
        """
        from qlaift._measures.explain import LaterMarket, explain

        require_by(by)
        source = self._session.source
        if isinstance(later, Market):
            later_session = session_of(later)
        elif isinstance(later, Book):
            raise InputError("explain takes the later market, not a book. Give it that book's .market.")
        else:
            from qlaift._files.source import FileSource

            later_session = MarketSession(FileSource.at(later, read_options(source)))
        later_fit = later_session.fit()
        fit, position = self._fit_and_position()
        self._session.require_date_before(later_session)
        with later_session.lock:
            fixing_context = later_session.source.fixing_context_for(position)
        has_same_conventions = source.conventions() == later_session.source.conventions()
        spec, later_spec = (files.spec if files else None for files in map(_as_files, (source, later_session.source)))
        later_market = LaterMarket(later_fit, fixing_context, has_same_conventions, later_spec)
        return explain(fit, position, later_market, by, spec)

    def __repr__(self) -> str:
        return f"<Book of {len(self._position):,} trades on {self._market!r}>"


class PricingInputs(NamedTuple):
    """A book at one moment, for what is built on the public classes."""

    fit: Fit
    position: Position
    source: Source
    files: tuple[str, ...]  # of its trades


def pricing_inputs(book: Book) -> PricingInputs:
    return PricingInputs(*book._fit_and_position(), book._session.source, book._files)


def with_trades(book: Book, ids: Iterable[str]) -> Book:
    """A book of only these trades, on the same market."""
    position = pricing_inputs(book).position
    return book._copy_on(book._session, position.minus(sorted(set(position.ids) - set(ids))))


def restated(book: Book, source: Source) -> Book:
    """A new book with the same trades, on the market of another source."""
    session = MarketSession(source)
    return book._copy_on(session, source.follow(book._position, session.refresh()))


def with_fixings(book: Book, source: Source) -> Book:
    """The same as `restated`, for a market that differs only in its fixings. The book keeps its quotes and tapes."""
    session = book._session.with_fixings(source)
    return book._copy_on(session, book._position.with_fixings(session.refresh()))
