"""Pricing chunks on this machine, with only a few in flight."""

import threading
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from itertools import islice

from qlaift._base.errors import InputError
from qlaift._base.progress import log
from qlaift._base.workers import Worker, WorkerDied, local_cores
from qlaift._batch.work import ChunkResult, Job, PackedChunk, Results, Tasks, price

MOST_ATTEMPTS = 4  # at one chunk


class Processes:
    """A pool of local workers, which start when first needed. A job that needs only one runs in this process."""

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or local_cores()
        self._threads = ThreadPoolExecutor(self.workers)  # each talks to one worker at a time
        self._lock = threading.Lock()  # for the three below
        self._started: list[Worker] = []
        self._idle: list[Worker] = []
        self._is_closed = False

    def expect(self, chunks: int) -> None:
        """Starts the workers for about this many chunks now, so that they load while this process reads the files."""
        if (needed := min(chunks, self.workers)) > 1:
            self._idle = [self._take_worker() for _ in range(needed)]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for worker in self._started:
            worker.kill()  # which frees the thread that waits for it
        self._threads.shutdown(cancel_futures=True)
        for worker in self._started:
            worker.close()

    def results(self, job: Job, tasks: Tasks, count: int) -> Results:
        """Prices the `count` chunks of `tasks`, and yields each result with its number, in any order."""
        if min(count, self.workers) > 1:
            return self._in_parallel(job, tasks)
        return ((number, price(job, chunk)) for number, chunk in tasks)

    def _in_parallel(self, job: Job, tasks: Tasks) -> Results:
        running: dict[Future[ChunkResult], int] = {}
        while True:
            for number, chunk in islice(tasks, 2 * self.workers - len(running)):
                running[self._threads.submit(self._price, job, chunk)] = number
            if not running:
                return
            future = min(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__)
            yield running.pop(future), future.result()

    def _take_worker(self, is_new: bool = False) -> Worker:
        """An idle worker, unless there is none or a new one is asked for."""
        with self._lock:
            if self._is_closed:
                raise CancelledError
            if self._idle and not is_new:
                return self._idle.pop()
            self._started.append(worker := Worker("qlaift._batch.worker"))
            return worker

    def _price(self, job: Job, chunk: PackedChunk) -> ChunkResult:
        """Prices a chunk on a worker, and if that dies, on a new one."""
        for attempt in range(MOST_ATTEMPTS):
            worker = self._take_worker(is_new=attempt > 0)  # whatever killed it may have killed the idle ones too
            try:
                worker.send(job, chunk)
                result: ChunkResult = worker.receive()
            except WorkerDied:
                worker.close()
                if not self._is_closed:
                    log("A worker process died; its chunk is priced again.")
            else:
                with self._lock:
                    self._idle.append(worker)
                return result
        raise InputError(
            "worker processes keep dying, perhaps for lack of memory. Run again with fewer --workers to resume."
        )
