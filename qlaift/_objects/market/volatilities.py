"""Reads the user's volatility quotes and structures into a market's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql

from qlaift._base import versions
from qlaift._base.errors import InputError, UnsupportedError, naming
from qlaift._dates.time import DayCount
from qlaift._objects.links.context import Linker
from qlaift._objects.links.quote_handles import quote_address, quote_handle, value_of
from qlaift._objects.links.volatilities import UserVolatility
from qlaift._objects.links.volatility_uses import NORMAL, VolatilityUse
from qlaift._objects.market.caplets import read_caplets
from qlaift._objects.market.surfaces import ReadSurface, VolatilityQuotes, quoted
from qlaift._objects.market.swaptions import matrix_of, one_shift, read_interpolated_cube, read_matrix, read_sabr_cube
from qlaift._objects.native import option_fields
from qlaift._rates.market.quotes import QUOTE_TYPES, volatility_kind
from qlaift._rates.volatility.formulas import Dynamics
from qlaift._rates.volatility.grids import ONE_NODE
from qlaift._rates.volatility.surfaces import GivenVolatilities, VolatilityModel

LARGEST_NORMAL = QUOTE_TYPES["normal_vol"].plausible[1]
# Each use, with the currency of the index of a trade that has it.
Uses = Sequence[tuple[VolatilityUse, str]]


@contextmanager
def naming_volatilities(name: str) -> Iterator[None]:
    """Names a structure in any error, and gives a refusal its remedy."""
    try:
        with naming(f"volatilities {name}"):
            yield
    except UnsupportedError as error:
        error.args = (f'{error} Or leave it out of the market, and price its trades with fallback="bump".',)
        raise


def checked_volatilities(volatilities: Any) -> dict[str, Any]:
    """The argument `volatilities`, with a handle for each bare quote."""
    if not (isinstance(volatilities, Mapping) and all(isinstance(name, str) and name for name in volatilities)):
        raise InputError('volatilities must be a mapping from names, as in {"SWAPTIONS": matrix}.')
    checked = {}
    for name, given in volatilities.items():
        versions.VOLATILITY_GETTERS.require("a market with volatilities")
        if not isinstance(given, (ql.Quote, ql.QuoteHandle, *option_fields.STRUCTURES, *option_fields.HANDLES)):
            raise InputError(
                f"volatilities {name}: give the quote, the caplet or swaption structure, or the handle that the "
                f"engines and pricers have, not a {type(given).__name__}."
            )
        checked[name] = ql.QuoteHandle(given) if isinstance(given, ql.Quote) else given
    return checked


class VolatilityReader:
    """Fills the context's registry of volatilities, and collects their quotes.

    The named structures come first. Then come the other ways in which trades use their quotes: by an engine with a day
    count or shift of its own, or as the matrix under a cube.
    """

    def __init__(self, named: Mapping[str, Any], uses: Uses, first_number: int, linker: Linker) -> None:
        self._linker = linker
        self._context = linker.context
        self._registry = linker.context.volatilities
        self._uses = uses
        self._swaptions: dict[int, list[VolatilityUse]] = {}
        for use, _ in uses:
            if use.swaption:
                self._swaptions.setdefault(use.identity, []).append(use)
        self._names: dict[int, str] = {}  # by the identities of the structures that have been read
        self.quotes = VolatilityQuotes(first_number, linker.links)
        for name, given in named.items():
            with naming_volatilities(name):
                self._add_named(name, given)
        for use, _ in uses:
            if (
                use.key not in self._registry.numbers
                and self._registry.units.get(use.identity) == use.dynamics.is_normal
            ):
                self._add_use(use)

    def _currency(self, identity: int) -> str:
        currencies = self._context.currencies
        used_in = (currency for use, currency in self._uses if use.identity == identity and currency in currencies)
        return next(used_in, currencies[0])

    def _smile_uses(self, use: VolatilityUse) -> list[VolatilityUse]:
        """The uses of the same interpolated cube by single swaptions."""
        return self._swaptions.get(use.identity, [])

    def _register(self, name: str, use: VolatilityUse, read: ReadSurface) -> None:
        structure = use.structure
        dynamics = use.dynamics
        if isinstance(structure, ql.SabrSwaptionVolatilityCube):  # SABR has a shift even for normal volatilities
            dynamics = dynamics._replace(shift=one_shift(matrix_of(structure, self._linker)))
        periods = read.surface.coupons
        currency = self._context.currencies[periods["discount"][0]] if len(periods) else self._currency(use.identity)
        reference, day_count = self._context.asof, ql.Actual365Fixed()
        if structure is not None:
            reference, day_count = structure.referenceDate().serialNumber(), structure.dayCounter()
            for each in (use, *self._smile_uses(use)):
                self._registry.numbers[each.key] = len(self._registry.structures)
        model = VolatilityModel(name, currency, dynamics, reference, DayCount(day_count), read.surface)
        self._registry.structures.append(UserVolatility(model, structure, read.coefficients))

    def _bare(self, handle: Any, name: str) -> VolatilityUse:
        """A quote as the first trade on it uses it. Until there is one, its size decides its unit."""
        self._linker.links.follow_quote(handle)
        is_normal = value_of(handle, name) <= LARGEST_NORMAL
        unused = VolatilityUse(None, NORMAL if is_normal else Dynamics(False), handle, quote_address(handle))
        return next((use for use, _ in self._uses if use.identity == unused.identity), unused)

    def _read(self, use: VolatilityUse) -> ReadSurface:
        structure = use.structure
        if use.quote is not None:
            kind = volatility_kind(use.dynamics.is_normal, is_smile=False)
            number = self.quotes.number_of(use.identity)
            if number is None:
                number = self.quotes.add("", use.quote, kind, has_other_handles=True)
            return ReadSurface(GivenVolatilities(ONE_NODE, np.array([number])), quoted([use.quote]))
        if isinstance(structure, ql.SwaptionVolatilityMatrix):
            return read_matrix(structure, self.quotes)
        if isinstance(structure, ql.SabrSwaptionVolatilityCube):
            return read_sabr_cube(structure, self.quotes, self._linker)
        if isinstance(structure, ql.InterpolatedSwaptionVolatilityCube):
            swaptions = [other.swaption for other in self._smile_uses(use) if other.swaption]
            return read_interpolated_cube(structure, swaptions, self.quotes, self._linker)
        return read_caplets(structure, self.quotes, self._linker)

    def _add_named(self, name: str, given: Any) -> None:
        is_bare = quote_handle(given) is not None
        use = self._bare(given, name) if is_bare else self._linker.volatilities.of_structure(given)
        if self._registry.units.get(use.identity, use.dynamics.is_normal) != use.dynamics.is_normal:
            raise UnsupportedError(f"its quote is also one of {self._names[use.identity]}, in another unit.")
        known = len(self.quotes.bindings)
        self.quotes.name, self.quotes.structure = name, len(self._registry.structures)
        self._register(name, use, self._read(use))
        identities = [use.identity]
        if isinstance(use.structure, ql.SwaptionVolatilityCube):
            identities.append(self._linker.volatilities.of_structure(use.structure.atmVol()).identity)
        identities += [
            quote_address(binding.handle)
            for binding in self.quotes.bindings[known:]
            if QUOTE_TYPES[binding.definition.kind].role != "smile"
        ]
        for identity in identities:
            self._names.setdefault(identity, name)
            self._registry.units[identity] = use.dynamics.is_normal

    def _add_use(self, use: VolatilityUse) -> None:
        self._register(self._names[use.identity], use, self._read(use))
