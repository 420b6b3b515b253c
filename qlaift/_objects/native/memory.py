"""What QuantLib's Python wrappers leave out: which object a proxy points to, its class, and members without a getter.

The only other way to learn these is to move the user's quotes, dates and flags and see what happens, which their
other threads and observers would notice. Nothing here writes to their objects.

A proxy holds a shared pointer, which is two words in every C++ library: the object, then its count of owners. No
other layout is assumed. A member is read where specimens of the same class, built here from known values, keep it.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from qlaift._base.errors import UnsupportedError
from qlaift._base.types import Ints

WORD = ctypes.sizeof(ctypes.c_size_t)
POINTER_TYPE = "shared_ptr"
LARGEST_OBJECT = 2048  # bytes
LOWEST_ADDRESS = 1 << 20  # a smaller word is a count or a date
_OBJECT: Any = ctypes.c_char * LARGEST_OBJECT
_word_at = ctypes.c_size_t.from_address
_SCALARS: dict[type, Any] = {bool: ctypes.c_bool, int: ctypes.c_int32, float: ctypes.c_double}
Reader = Callable[[int], Any]


def _words(place: int, count: int) -> Any:
    return (ctypes.c_size_t * count).from_address(place)


def unknown_layout(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"this build of QuantLib {ql.__version__} keeps {what} in a way that qlaift does not know. Install the wheel "
        "that qlaift is tested with: pip install --only-binary :all: QuantLib==1.44. Markets from files need no layout."
    )


def require_known_layout() -> None:
    """Refuses a build of QuantLib whose shared pointers are laid out otherwise. Call it before any other function here.

    It follows no pointer: it only checks that two proxies of one object hold the same two words.
    """
    quote = ql.SimpleQuote(0.0)
    proxies = quote, ql.QuoteHandle(quote).currentLink(), ql.SimpleQuote(0.0)
    if not all(POINTER_TYPE in repr(proxy.this) for proxy in proxies):
        raise unknown_layout("its objects")
    first, second, other = (_words(int(proxy.this), 2)[:] for proxy in proxies)
    if first != second or set(first) & {0, *other}:
        raise unknown_layout("its objects")


def address(proxy: Any) -> int:
    """The address of a proxy's object or a handle's link; zero for None. Compare only proxies of one Python class."""
    return 0 if proxy is None else _word_at(int(proxy.this)).value


def unshared_addresses(proxies: Sequence[Any]) -> Ints:
    """The addresses of objects that their proxies hold directly, not by shared pointers, as they do schedules."""
    return np.fromiter(map(int, map(attrgetter("this"), proxies)), np.int64)


def class_of(proxy: Any) -> int:
    """A number that objects of one C++ class share: their table of virtual functions."""
    return _word_at(address(proxy)).value


def ownership_of(proxy: Any) -> int:
    """A number that pointers share if they free their objects in the same way, or not at all."""
    return _word_at(_word_at(int(proxy.this) + WORD).value).value


def owners(proxy: Any) -> int:
    """How many pointers keep the object alive, give or take a constant."""
    return ctypes.c_int32.from_address(_word_at(int(proxy.this) + WORD).value + _count_offset()).value


@cache
def _count_offset() -> int:
    """Where a shared pointer's control block counts its owners, found by adding an owner."""
    quote = ql.SimpleQuote(0.0)
    place = _word_at(int(quote.this) + WORD).value
    before = ctypes.string_at(place, 2 * WORD)
    second_owner = ql.QuoteHandle(quote)
    after = ctypes.string_at(place, 2 * WORD)
    del second_owner
    return next(k for k in range(WORD, 2 * WORD, 4) if before[k : k + 4] != after[k : k + 4])


def downcast(proxy: Any, specimen: Any, specimen_as_base: Any) -> Any:
    """The object behind `proxy` as a proxy of the specimen's class, which must be its own. It uses up all three."""
    assert class_of(proxy) == class_of(specimen_as_base)
    shift = address(specimen) - address(specimen_as_base)
    base = _words(int(proxy.this), 2)
    derived = specimen.this
    typed = _words(int(derived), 2)
    # The two pointers change places, so each object keeps its count of owners.
    base[:], typed[:] = (typed[0] - shift, typed[1]), (base[0] + shift, base[1])
    return specimen


def pointing_to(target: int, blank: Any) -> Any:
    """`blank`, an object of ours, pointed at another address. It still owns, and will free, only its own object."""
    _word_at(int(blank.this)).value = target
    return blank


def relinkable(handle: Any) -> Any:
    """A quote's or a curve's handle as a relinkable one on the same link."""
    if isinstance(handle, ql.QuoteHandle):
        copy, result = _quote_handle(int(handle.this)), ql.RelinkableQuoteHandle()
    else:
        copy, result = _curve_handle(int(handle.this)), ql.RelinkableYieldTermStructureHandle()
    theirs, ours = _words(int(copy.this), 2), _words(int(result.this), 2)
    theirs[:], ours[:] = ours[:], theirs[:]
    return result


def shared(place: int, blank: Any, give: Callable[[Any], None], kept_at: int) -> Any:
    """`blank`, an object of ours, as one more owner of the object whose pointer is at `place`; None for no object.

    QuantLib makes the copy: `give` hands a proxy to a carrier of ours, which keeps its pointer at `kept_at`.
    """
    with _viewing(place, blank, 2) as view:
        if not address(view):
            return None
        give(view)
    theirs, ours = _words(kept_at, 2), _words(int(blank.this), 2)
    theirs[:], ours[:] = ours[:], theirs[:]
    return blank


@contextmanager
def _viewing(place: int, blank: Any, size: int) -> Iterator[Any]:
    """Points `blank`, an object of ours, at the object held at `place` for long enough to copy it."""
    words = _words(int(blank.this), size)
    saved = words[:]
    words[:] = _words(place, size)[:]
    try:
        yield blank
    finally:
        words[:] = saved


@cache
def _carrier() -> Any:
    """An index of ours, whose methods serve to copy handles and pointers."""
    return ql.Euribor6M()


def _curve_handle(place: int) -> Any:
    with _viewing(place, ql.YieldTermStructureHandle(), 2) as handle:
        return _carrier().clone(handle).forwardingTermStructure()


def _quote_handle(place: int) -> Any:
    with _viewing(place, ql.QuoteHandle(), 2) as handle:
        return ql.QuoteHandleVector([handle]).pop()


def _caplet_handle(place: int) -> Any:
    with _viewing(place, ql.OptionletVolatilityStructureHandle(), 2) as handle:
        return ql.BlackIborCouponPricer(handle).capletVolatility()


def _swaption_handle(place: int) -> Any:
    with _viewing(place, ql.SwaptionVolatilityStructureHandle(), 2) as handle:
        return ql.LinearTsrPricer(handle, ql.QuoteHandle()).swaptionVolatility()


def _index(place: int) -> Any:
    with _viewing(place, ql.as_iborindex(_carrier()), 2) as index:
        return ql.as_iborindex(index)


@cache
def _carrier_helper() -> Any:
    """A helper of ours, which does not follow the evaluation date."""
    return ql.FuturesRateHelper(100.0, ql.IMM.nextDate(ql.Date(1, 1, 2190)), _carrier())


def _helper(place: int) -> Any:
    with _viewing(place, ql.RateHelperVector([_carrier_helper()]).pop(), 2) as helper:
        return ql.RateHelperVector([helper]).pop()


def _date(place: int) -> Any:
    serial = int_at(place)
    return ql.Date(serial) if serial else ql.Date()


def _items(read: Reader, size: int) -> Reader:
    """A reader of a C++ vector, which begins with the addresses of its first item and of its end."""

    def items(place: int) -> list[Any]:
        first, end = _words(place, 2)
        return list(map(read, range(first, end, size)))

    return items


def _scalar(kind: Any) -> Reader:
    return lambda place: kind.from_address(place).value


def _pattern(mark: Any) -> bytes:
    """The bytes with which a member equal to `mark` begins."""
    if isinstance(mark, ql.Date):
        return bytes(ctypes.c_int32(mark.serialNumber()))
    if scalar := _SCALARS.get(type(mark)):
        return bytes(scalar(mark))
    return address(mark).to_bytes(WORD, sys.byteorder)


def _reader(mark: Any) -> Reader:
    """How to read a member of the type of `mark`."""
    if scalar := _SCALARS.get(type(mark)):
        return _scalar(scalar)
    readers = {
        ql.Date: _date,
        ql.YieldTermStructureHandle: _curve_handle,
        ql.QuoteHandle: _quote_handle,
        ql.OptionletVolatilityStructureHandle: _caplet_handle,
        ql.SwaptionVolatilityStructureHandle: _swaption_handle,
        ql.IborIndex: _index,
        ql.RateHelper: _helper,
    }
    return next((read for kind, read in readers.items() if isinstance(mark, kind)), _scalar(ctypes.c_size_t))


class Field(NamedTuple):
    """The offset of a private C++ field, and how to read it. It holds only for the class in which it was located."""

    offset: int
    read: Reader
    item_size: int = 0  # if it is a vector

    def place(self, proxy: Any) -> int:
        return address(proxy) + self.offset

    def of(self, proxy: Any) -> Any:
        return self.read(self.place(proxy))

    def addresses(self, proxy: Any) -> list[int]:
        """What a vector of pointers points to."""
        return list(_items(pointer_at, self.item_size)(self.place(proxy)))


def locate(specimens: Sequence[Any], marks: Sequence[Any]) -> Field:
    """Finds the field at whose offset every specimen holds its own mark."""
    return locate_at(list(map(address, specimens)), marks, type(specimens[0]).__name__)


def locate_at(starts: Sequence[int], marks: Sequence[Any], name: str) -> Field:
    """The same for specimens of the class `name` that are given by their addresses."""
    if isinstance(marks[0], list):
        return _locate_vector(starts, marks, name)
    patterns = list(map(_pattern, marks))
    size = len(patterns[0])
    first = _OBJECT.from_address(starts[0])  # only what is sliced is read, so nothing beyond the field
    for offset in range(0, LARGEST_OBJECT, min(size, 4)):
        if first[offset : offset + size] == patterns[0] and _hold([start + offset for start in starts], patterns):
            return Field(offset, _reader(marks[0]))
    raise unknown_layout(f"the terms of a {name}")


def _hold(places: Iterable[int], patterns: Sequence[bytes]) -> bool:
    return all(ctypes.string_at(at, len(pattern)) == pattern for at, pattern in zip(places, patterns, strict=True))


def _item_size(place: int, count: int) -> float:
    """The size of each item, if a vector of `count` items lies at `place`."""
    first, end = _words(place, 2)[:]
    return float((end - first) / count)


def _locate_vector(starts: Sequence[int], marks: Sequence[list[Any]], name: str) -> Field:
    patterns = [_pattern(mark[0]) for mark in marks]
    counts = list(map(len, marks))
    for offset in range(0, LARGEST_OBJECT, WORD):
        if 0 < (size := _item_size(starts[0] + offset, counts[0])) <= 2 * WORD:
            places = [start + offset for start in starts]
            if set(map(_item_size, places, counts)) == {size} and _hold(map(pointer_at, places), patterns):
                return Field(offset, _items(_reader(marks[0][0]), int(size)), int(size))
    raise unknown_layout(f"the terms of a {name}")


def locate_rows(specimens: Sequence[Any], marks: Sequence[list[list[Any]]]) -> Field:
    """Finds the field in which every specimen holds its own rows of quote handles."""

    def has_items(place: int, count: int, size: int) -> bool:
        first, end = _words(place, 2)
        return bool(end - first == count * size)

    row_size, handle_size = 3 * WORD, 2 * WORD
    for offset in range(0, LARGEST_OBJECT, WORD):
        pairs = [(address(specimen) + offset, rows) for specimen, rows in zip(specimens, marks, strict=True)]
        if (
            all(has_items(place, len(rows), row_size) for place, rows in pairs)
            and all(has_items(pointer_at(place), len(rows[0]), handle_size) for place, rows in pairs)
            and all(pointer_at(pointer_at(pointer_at(place))) == address(rows[0][0]) for place, rows in pairs)
        ):
            return Field(offset, _items(_items(_quote_handle, handle_size), row_size))
    raise unknown_layout(f"the quotes of a {type(specimens[0]).__name__}")


def linked_at(offset: int, link: Field, specimens: Sequence[Any], targets: Sequence[Any]) -> Callable[[Any], int]:
    """Confirms that every specimen holds its own target by a handle at `offset`. `link` is a handle's pointer.

    Returns a function from an object of the specimens' class to the address at which its handle points.
    """

    def target_of(proxy: Any) -> int:
        return pointer_at(pointer_at(address(proxy) + offset) + link.offset)

    for specimen, target in zip(specimens, targets, strict=True):
        is_pointer = holds_pointer(address(specimen) + offset)
        if not (is_pointer and abs(target_of(specimen) - address(target)) < LARGEST_OBJECT):
            raise unknown_layout(f"the model of a {type(specimen).__name__}")
    return target_of


def is_address(word: int) -> bool:
    return word > LOWEST_ADDRESS and word % WORD == 0


def holds_pointer(place: int) -> bool:
    """Whether the two words at an address can be a shared pointer."""
    return all(map(is_address, _words(place, 2)))


def pointer_at(place: int) -> int:
    """The pointer stored at an address, such as `Field.place` returns."""
    return _word_at(place).value


def int_at(place: int) -> int:
    return ctypes.c_int32.from_address(place).value


def lazy_pointers(places: Sequence[int]) -> Iterator[int]:
    """Lazily reads the pointers at some addresses, and runs no Python code for it."""
    return map(attrgetter("value"), list(map(_word_at, places)))


def _gatherer(places: Ints, kind: Any) -> Callable[[], Any]:
    """A function that reads a number of the type `kind` at each address."""
    size = np.dtype(kind).itemsize
    low = int(places.min())
    shape = ((int(places.max()) - low) // size + 1,)
    interface = {"data": (low, True), "shape": shape, "typestr": np.dtype(kind).str, "version": 3}
    span = np.asarray(SimpleNamespace(__array_interface__=interface))
    return partial(span.take, (places - low) // size)


def pointers_at(places: Ints) -> Callable[[], Any]:
    """Reads many pointers at once. The caller keeps their owners alive."""
    return _gatherer(places, np.uintp)


def serials_in(starts: Ints, dates: Field, counts: Ints) -> Ints:
    """The serial numbers in the vectors `dates` of the objects at `starts`, whose lengths must be `counts`."""
    firsts, ends = pointers_at(starts + dates.offset + np.array([[0], [WORD]]))().astype(np.int64)
    if (ends - firsts != counts * dates.item_size).any():
        raise unknown_layout("its vectors of dates")
    places = np.repeat(firsts - (np.cumsum(counts) - counts) * dates.item_size, counts)
    places += np.arange(len(places)) * dates.item_size
    return np.asarray(_gatherer(places, np.int32)(), np.int64)
