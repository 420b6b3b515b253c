"""The layers whose sum is a curve's log discount function L.

A layer owns some entries of the state, its coefficients. It says in ordinary array code how they follow from the
fit's nodes and the quoted rates, and how L follows from them; the tape does the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qlaift._base.types import Floats, Ints
from qlaift._rates.curves.interpolation import INTERPOLATIONS, Interpolation, Nodes
from qlaift._rates.dates import DayCount
from qlaift._rates.matrices import product
from qlaift.ad._sparse import Sparse

OtherCurves = Callable[[int, Ints], Any]  # L of a curve, given by its number, at some dates


class Layer:
    """One term of a curve's L. A subclass defines `basis` if it is linear, or else `log_discounts`."""

    fits_itself = False  # its coefficients are a solve of their own, as those of fitted bonds are

    @property
    def base_curves(self) -> tuple[int, ...]:
        """The numbers of the other curves that this layer reads."""
        return ()

    def coefficients(self, rates: Any) -> Any:
        """This layer's entries of the state. An `Interpolated` layer gets them from its scheme instead."""
        return np.empty(0)

    def width(self, rates: Floats) -> int:
        """The number of its coefficients."""
        return len(self.coefficients(rates))

    def basis(self, dates: Ints, width: int) -> Sparse | None:
        """L as a matrix on the coefficients; None if it is not linear in them."""
        return None

    def log_discounts(self, coefficients: Any, dates: Ints, others: OtherCurves) -> Any:
        """This layer's part of L at `dates`."""
        matrix = self.basis(dates, len(coefficients))
        assert matrix is not None
        return product(matrix, coefficients)


@dataclass(frozen=True, eq=False)
class Interpolated(Layer):
    """A layer with pillars. Its coefficients begin with L at the reference date, zero, and at each pillar."""

    reference: int
    day_count: DayCount
    interpolation: str | Interpolation  # by name, if it has one
    pillars: Ints

    @property
    def scheme(self) -> Interpolation:
        return INTERPOLATIONS[self.interpolation] if isinstance(self.interpolation, str) else self.interpolation

    def times(self, dates: Any) -> Floats:
        return self.day_count(self.reference, dates)

    @cached_property
    def node_times(self) -> Floats:
        return np.append(0.0, self.times(self.pillars))

    def logs(self, nodes: Any, rates: Any) -> Any:
        """L at the pillars. `nodes` are this layer's parameters in the fit, if it has any."""
        raise NotImplementedError

    def forwards(self, logs: Any) -> Any:
        """The continuously compounded forward rates between consecutive nodes."""
        return -np.diff(logs, prepend=0.0) / np.diff(self.node_times)

    def nodes(self, logs: Any, rates: Any) -> Nodes:
        return Nodes(self.node_times, np.concatenate([[0.0], logs]))

    def basis(self, dates: Ints, width: int) -> Sparse | None:
        return self.scheme.basis(self.node_times, self.times(dates), width)

    def log_discounts(self, coefficients: Any, dates: Ints, others: OtherCurves) -> Any:
        return self.scheme.log_discounts(self.node_times, coefficients, self.times(dates))


@dataclass(frozen=True, eq=False)
class FittedNodes(Interpolated):
    """An interpolated layer whose nodes the calibration solves for."""

    smoothing: float = 0.0

    def logs(self, nodes: Any, rates: Any) -> Any:
        return nodes


@dataclass(frozen=True, eq=False)
class GivenZeros(Interpolated):
    """An interpolated layer whose nodes are quoted as zero rates."""

    quotes: Ints  # for each pillar, the quote that is its continuously compounded zero rate
    first: int | None = None  # that of the zero rate at the reference date, where it does not copy the next

    def logs(self, nodes: Any, rates: Any) -> Any:
        return rates[self.quotes] * -self.node_times[1:]

    def nodes(self, logs: Any, rates: Any) -> Nodes:
        first = None if self.first is None else rates[self.first : self.first + 1]
        return super().nodes(logs, rates)._replace(first=first)


@dataclass(frozen=True, eq=False)
class Turns(Layer):
    """Turn-of-year and similar jumps. Each divides the discount factors after its day by 1 + rate · fraction."""

    days: Ints  # ascending
    fractions: Floats
    quotes: Ints

    def log_factors(self, rates: Any) -> Any:
        return -np.log1p(rates[self.quotes] * self.fractions)

    def coefficients(self, rates: Any) -> Any:
        return np.cumsum(self.log_factors(rates))

    def basis(self, dates: Ints, width: int) -> Sparse:
        passed = np.searchsorted(self.days, dates)
        return Sparse.of(np.arange(len(dates)), np.maximum(passed - 1, 0), passed > 0, (len(dates), width))


@dataclass(frozen=True, eq=False)
class JumpFactors(Turns):
    """Jumps that are quoted as their factors. As with a turn, one whose fraction is zero does nothing."""

    def log_factors(self, rates: Any) -> Any:
        return np.log(rates[self.quotes]) * np.sign(self.fractions)


@dataclass(frozen=True, eq=False)
class BaseCurve(Layer):
    """Another curve's L; for an implied curve, less its L on the date `since`."""

    curve: int
    since: int | None = None

    @property
    def base_curves(self) -> tuple[int, ...]:
        return (self.curve,)

    def log_discounts(self, coefficients: Any, dates: Ints, others: OtherCurves) -> Any:
        logs = others(self.curve, dates)
        return logs if self.since is None else logs - others(self.curve, np.array([self.since]))
