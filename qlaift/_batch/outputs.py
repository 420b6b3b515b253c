"""Writing the chunks, in order, into the result files."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from qlaift._base.optional import require
from qlaift._base.storage import FORMAT_VERSION, replacing
from qlaift._base.table import csv_lines, matrix_columns
from qlaift._batch.work import ChunkResult, Reject

Writer = Callable[[ChunkResult], None]


def _write_csv(stream: IO[bytes], columns: Iterable[Any]) -> None:
    stream.write("\n".join([*csv_lines(columns), ""]).encode())


def _as_columns(rows: Iterable[Sequence[Any]]) -> list[Any]:
    return [np.array(column, object) for column in zip(*rows, strict=True)]


@contextmanager
def _csv_trades(stream: IO[bytes], names: Sequence[str]) -> Iterator[Writer]:
    _write_csv(stream, _as_columns([names]))
    yield lambda result: _write_csv(
        stream, [np.array(result.ids, object), np.array(result.books, object), *result.values]
    )


def _arrow_columns(arrow: Any, result: ChunkResult) -> Iterator[Any]:
    """A chunk's columns, built from buffers: pyarrow.array would import pandas, as slow as pricing 20,000 trades."""
    count = len(result.ids)
    for texts in (result.ids, result.books):
        encoded = list(map(str.encode, texts))
        buffers = np.cumsum([0, *map(len, encoded)], dtype=np.int32), b"".join(encoded)
        yield arrow.Array.from_buffers(arrow.string(), count, [None, *map(arrow.py_buffer, buffers)])
    for row in result.values:
        yield arrow.Array.from_buffers(arrow.float64(), count, [None, arrow.py_buffer(row)])


class _PendingBytes(io.RawIOBase):
    """Takes what pyarrow writes. If a full disk failed pyarrow's own writes, its writer could never be closed."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(self._pieces[-1])

    def move_to(self, stream: IO[bytes]) -> None:
        stream.writelines(self._pieces)
        self._pieces.clear()


@contextmanager
def _parquet_trades(stream: IO[bytes], names: Sequence[str]) -> Iterator[Writer]:
    arrow, parquet = (require(module, "parquet", "writing Parquet") for module in ("pyarrow", "pyarrow.parquet"))
    fields = [(name, arrow.string() if k < 2 else arrow.float64()) for k, name in enumerate(names)]
    schema = arrow.schema(fields, {"qlaift_format_version": str(FORMAT_VERSION)})
    pending = _PendingBytes()
    with parquet.ParquetWriter(pending, schema, use_dictionary=["book"], write_statistics=False) as writer:

        def write(result: ChunkResult) -> None:
            writer.write_table(arrow.Table.from_arrays(list(_arrow_columns(arrow, result)), schema=schema))
            pending.move_to(stream)

        yield write
    pending.move_to(stream)


@contextmanager
def result_writer(trades: Path, rejects: Path, quote_ids: Sequence[str]) -> Iterator[Writer]:
    """Opens the trades and rejects files, and yields a function that appends one chunk's result to both."""
    names = list(matrix_columns("id", [], {"book": [], "npv": []}, quote_ids, np.empty((0, len(quote_ids)))))
    trade_writer = _csv_trades if trades.suffix == ".csv" else _parquet_trades
    with replacing(trades) as stream, trade_writer(stream, names) as write_trades, replacing(rejects) as reject_stream:
        _write_csv(reject_stream, _as_columns([Reject._fields]))

        def write(result: ChunkResult) -> None:
            write_trades(result)
            _write_csv(reject_stream, _as_columns(result.rejects))

        yield write
