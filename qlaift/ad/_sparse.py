"""Constant sparse matrices. SciPy's are accepted too, but importing it would double our start-up time."""

from typing import Any, NamedTuple

import numpy as np

from qlaift import _tape
from qlaift._base.types import Floats, Ints


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The runs starts[i], starts[i] + 1, ... of counts[i] numbers each, joined."""
    ends = np.cumsum(counts)
    return np.asarray(np.repeat(starts - (ends - counts), counts) + np.arange(counts.sum()))


def _flat(values: Any, shape: tuple[int, ...], dtype: type) -> Any:
    array: Any = np.asarray(values, dtype)
    return (array if array.shape == shape else np.full(shape, array)).ravel()


class Sparse(NamedTuple):
    """A matrix in compressed sparse rows (CSR). Each row's columns are ascending and distinct."""

    starts: Ints
    columns: Any
    weights: Floats
    width: int

    @staticmethod
    def of(rows: Any, columns: Any, weights: Any, shape: tuple[int, int]) -> "Sparse":
        """The matrix with these entries, which broadcast against each other. Repeated positions add up."""
        common = np.broadcast(rows, columns, weights).shape
        entries = _flat(rows, common, np.int64), _flat(columns, common, np.int64), _flat(weights, common, np.float64)
        return Sparse(*_tape.to_csr(*entries, (int(shape[0]), int(shape[1]))), shape[1])

    @staticmethod
    def from_dense(matrix: Any) -> "Sparse":
        rows, columns = np.nonzero(matrix)
        return Sparse.of(rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1]))

    @staticmethod
    def gather(columns: Ints, width: int) -> "Sparse":
        """The matrix whose product with x is x[columns]."""
        return Sparse(np.arange(len(columns) + 1), columns.astype(np.int32), np.ones(len(columns)), width)

    @staticmethod
    def identity(size: int) -> "Sparse":
        return Sparse.gather(np.arange(size), size)

    @staticmethod
    def zeros(height: int, width: int) -> "Sparse":
        return Sparse(np.zeros(height + 1, np.int64), np.empty(0, np.int32), np.empty(0), width)

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @property
    def rows(self) -> Ints:
        """The row of each stored entry."""
        return np.repeat(np.arange(self.height), np.diff(self.starts))

    def transposed(self) -> "Sparse":
        return Sparse.of(self.columns, self.rows, self.weights, (self.width, self.height))

    def moved_right(self, count: int) -> "Sparse":
        """This matrix after `count` columns of zeros."""
        return Sparse(self.starts, self.columns + np.int32(count), self.weights, count + self.width)

    def take(self, rows: Ints) -> "Sparse":
        """The matrix of the chosen rows."""
        return Sparse(*_tape.take_rows(self, np.ascontiguousarray(rows, np.int64)), self.width)

    def sum_rows(self, rows: Any, factors: Any) -> "Sparse":
        """The matrix whose row i is the sum over k of factors[k, i] · row rows[k, i]. The row −1 adds nothing.

        `factors` may have a single column, which then serves every i.
        """
        return Sparse(*_tape.sum_rows(self, np.asarray(rows, np.int64), np.asarray(factors, np.float64)), self.width)

    def times(self, other: "Sparse") -> "Sparse":
        return Sparse(*_tape.multiply(self, other), other.width)

    def combined(self, starts: Ints, rows: Any, weights: Floats) -> "Sparse":
        """The matrix whose row i is the sum of weights[k] · row rows[k], for k from starts[i] up to starts[i + 1]."""
        used = np.flatnonzero(weights)
        unsorted = Sparse(np.searchsorted(used, starts), rows[used].astype(np.int32), weights[used], self.height)
        return unsorted.times(self)

    def with_identity(self, size: int) -> "Sparse":
        """This matrix and an identity, as blocks along the diagonal."""
        if not size:
            return self
        starts = np.append(self.starts, self.starts[-1] + np.arange(1, size + 1))
        columns = np.append(self.columns, np.arange(self.width, self.width + size, dtype=np.int32))
        return Sparse(starts, columns, np.append(self.weights, np.ones(size)), self.width + size)

    def differenced(self) -> tuple["Sparse", Ints]:
        """Each row less the one before, where that is much shorter; and the edges of the runs to add up again."""
        rows = np.arange(self.height)
        signs = [[1.0], [-1.0]]
        differences = self.sum_rows([rows, rows - 1], signs)
        continues = 3 * np.diff(differences.starts) < 2 * np.diff(self.starts)
        steps = self.sum_rows([rows, np.where(continues, rows - 1, -1)], signs)
        return steps, np.append(np.flatnonzero(~continues), self.height)

    def order_by_pattern(self) -> Ints:
        """An order of the rows that brings like patterns together, which the tape then takes as vectors."""
        examples, place = _tape.number_rows(_tape.hash_patterns(self)[:, None])
        begin = self.starts[examples]
        end = self.starts[examples + 1]
        columns = np.append(self.columns, np.int32(0))
        # Equal lengths stand together too, so that the CPU can predict the short loops over rows.
        rank = np.argsort(np.lexsort((columns[begin], columns[end - 1], end - begin)))
        return np.argsort(rank.astype(np.min_scalar_type(len(rank)))[place], kind="stable")  # by radix, if short
