"""Constant sparse matrices against values that may be plain or taped."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from qlaift._base.arrays import totals
from qlaift._base.types import Ints
from qlaift.ad import Array
from qlaift.ad._sparse import Sparse


def product(matrix: Sparse, values: Any) -> Any:
    """matrix @ values, on the tape if `values` are taped."""
    if isinstance(values, Array):
        return matrix @ values
    return totals(matrix.rows, matrix.weights * values[matrix.columns], matrix.height)


def stacked(matrices: Sequence[Sparse]) -> Sparse:
    """The matrices one below the other, as wide as the widest."""
    firsts = accumulate((len(matrix.columns) for matrix in matrices), initial=0)
    return Sparse(
        np.concatenate([[0], *(matrix.starts[1:] + first for matrix, first in zip(matrices, firsts, strict=False))]),
        np.concatenate([matrix.columns for matrix in matrices]),
        np.concatenate([matrix.weights for matrix in matrices]),
        max(matrix.width for matrix in matrices),
    )


def runs(keys: Ints) -> dict[int, slice]:
    """Where each distinct key stands among `keys`, which ascend."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    edges = [0, *changes.tolist(), len(keys)] if len(keys) else []
    return {int(keys[start]): slice(start, stop) for start, stop in pairwise(edges)}
