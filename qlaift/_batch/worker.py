"""What a batch's worker process does with each request."""

from collections.abc import Iterator

from qlaift._batch.work import ChunkResult, Job, PackedChunk, price


def answers(job: Job, chunk: PackedChunk) -> Iterator[ChunkResult]:
    yield price(job, chunk)
