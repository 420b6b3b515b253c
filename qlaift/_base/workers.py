"""A worker process, from both ends of its pipes.

Each worker has two pipes of its own, and no other process holds their far ends. So whenever it dies, even halfway
through a message, reading or writing fails at once. The pools of the standard library share their pipes and locks
between workers, and then wait for ever.
"""

import gc
import math
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Any, cast

CPU_QUOTA = "/sys/fs/cgroup/cpu.max"  # on Linux: the processor time allowed in a period, and that period
_READY = b"qlaift worker ready\n"
_BROKEN_PIPE = OSError, EOFError, pickle.UnpicklingError


def local_cores() -> int:
    """The number of cores that this process may use: those that it may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError), open(CPU_QUOTA) as stream:  # without a limit, the quota is "max"
        quota, period = map(int, stream.read().split())
        return min(cores, math.ceil(quota / period))
    return cores


class WorkerDied(Exception):
    """The worker's process ended before it had answered in full."""


@contextmanager
def _noticing_death() -> Iterator[None]:
    try:
        yield
    except _BROKEN_PIPE:
        raise WorkerDied from None


class Worker:
    """A process that takes one request at a time. It starts at once, and loads in the background.

    It answers with whatever the generator `answers` of the named module yields for the request's arguments.
    """

    def __init__(self, module: str) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._answers = cast(IO[bytes], self._process.stdout)
        self._is_ready = False

    def send(self, *arguments: Any) -> None:
        """Sends a request, once the worker has loaded."""
        with _noticing_death():
            # A site's start-up script may have printed something first.
            self._is_ready = self._is_ready or any(line.endswith(_READY) for line in self._answers)
            pickle.dump(arguments, self._requests, pickle.HIGHEST_PROTOCOL)
            self._requests.flush()

    def receive(self) -> Any:
        """Waits for the next answer. An error in the worker is raised here."""
        with _noticing_death():
            answer = pickle.load(self._answers)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def kill(self) -> None:
        """Ends the process, which has nothing to save. Any thread may call this."""
        self._process.kill()

    def close(self) -> None:
        """Ends the process and frees its pipes. No other thread may be using them."""
        self.kill()
        with suppress(OSError):  # part of a request may still wait to be written
            self._requests.close()
        self._answers.close()
        self._process.wait()


def _answers_or_error(module: Any, arguments: tuple[Any, ...]) -> Iterator[Any]:
    try:
        yield from module.answers(*arguments)
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        yield error


def _serve(module: Any, requests: IO[bytes], answers: IO[bytes]) -> None:
    """Answers requests until a pipe fails."""
    gc.freeze()
    gc.set_threshold(100_000)  # pricing makes many objects and next to no cycles
    answers.write(_READY)
    answers.flush()
    while True:
        for answer in _answers_or_error(module, pickle.load(requests)):
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
            del answer  # or it would add to the next one's memory


def _main() -> None:
    """The worker's program. It ignores Ctrl-C, and leaves when its parent has gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(nowhere, 1)  # so that nothing which a library prints gets among the answers
    module = import_module(sys.argv[1])
    with suppress(*_BROKEN_PIPE):
        _serve(module, sys.stdin.buffer, answers)
    os._exit(0)


if __name__ == "__main__":
    _main()
