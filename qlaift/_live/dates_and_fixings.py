"""Applies a tick's valuation date and fixings to a book."""

from qlaift._api.book import Book, restated, with_fixings
from qlaift._base.errors import InputError, warn
from qlaift._files.market.fixings import read_fixings
from qlaift._files.source import FileSource
from qlaift._files.tables import cells
from qlaift._live.paid_flows import PaidFlows
from qlaift._live.ticks import Tick
from qlaift._rates.dates import iso
from qlaift._rates.market import fx


def _date(tick: Tick, source: FileSource) -> int:
    """The valuation date after the tick."""
    if tick.asof is None:
        return source.spec.asof
    try:
        asof = cells.date(cells.as_cell(tick.asof), cells.Style(), source.options)
    except InputError as error:
        raise InputError(f"asof: {error}") from None
    if asof < source.spec.asof:
        warn(f"asof went back from {iso(source.spec.asof)} to {iso(asof)}. Check the feed.")
    return asof


def _new_fixings(tick: Tick, source: FileSource, asof: int) -> dict[str, dict[int, float]]:
    """The tick's fixings that the market lacks or has at another rate, by index or pair and then by date."""
    if any(row.get("rate", 0.0) in (None, "") for row in tick.fixings):  # a file's blanks are skipped
        raise InputError("a fixing has no rate. Send it once it is published.")
    spec = source.spec
    fixings: dict[str, dict[int, float]] = {}
    for written, history in read_fixings(
        tick.fixings, spec.indexes, source.options, spec.fixing_currencies, calendars=spec.calendars
    ).items():
        for day, sent in history.items():
            # A pair must not end up with two fixings on one day, one each way round.
            is_inverted = written not in spec.indexes and day in spec.fixings.get(fx.inverse(written), {})
            name, rate = (fx.inverse(written), 1 / sent) if is_inverted else (written, sent)
            known = spec.fixings.get(name, {}).get(day)
            if known == rate:
                continue
            fixings.setdefault(name, {})[day] = rate
            if known is not None:
                warn(f"the fixing of {name} on {iso(day)} was {known:g}, and is changed to {rate:g}.")
            if day > asof:
                warn(f'the fixing of {name} on {iso(day)} is after asof {iso(asof)}. It counts once "asof" gets there.')
    return fixings


def with_date_and_fixings(
    book: Book, source: FileSource, paid: PaidFlows, tick: Tick
) -> tuple[Book, FileSource, PaidFlows]:
    """The book, its source and the flows that it has paid, on the tick's date and with its fixings."""
    asof = _date(tick, source)
    earlier = source.spec.asof
    fixings = _new_fixings(tick, source, asof) if tick.fixings else {}
    if asof == earlier and not fixings:  # a feed may repeat both in every tick
        return book, source, paid
    if asof == earlier and (same_curves := source.with_fixings(fixings)):
        source = same_curves
        new = with_fixings(book, source)
    else:
        source = source.changed(book.market.quotes, asof, fixings)
        new = restated(book, source)
    if fixings:
        paid = paid.corrected(new)
    if asof != earlier:
        paid = paid.plus(book, new, 1) if asof > earlier else paid.plus(new, book, -1)
    return new, source, paid
