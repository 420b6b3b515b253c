"""The program's standard streams, which behave alike on every system."""

import errno
import io
import os
import stat
import sys
from typing import Any, TextIO


class _Pipe(io.FileIO):
    """A pipe that raises BrokenPipeError once its reader has gone, or else drops what is written."""

    def __init__(self, descriptor: int, outlasts_reader: bool) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._outlasts_reader = outlasts_reader

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows only says "Invalid argument"
                raise
            if self._outlasts_reader:
                return len(content)
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None


def _is_pipe(stream: TextIO) -> bool:
    try:
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    except OSError:  # a program that runs us may have put a stream without a file in its place
        return False


def _usable(stream: TextIO | None, outlasts_reader: bool) -> TextIO:
    if stream is None:  # a scheduler may start us with it closed
        return open(os.devnull, "w")
    if _is_pipe(stream):
        pipe = io.BufferedWriter(_Pipe(stream.fileno(), outlasts_reader))
        return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)
    return stream


def set_up_streams(must_finish: bool) -> None:
    """Replaces standard output and standard error, for a command that may stop once nobody reads its output.

    One that `must_finish` goes on, as its exit status is its verdict. No command stops for want of a reader of errors.
    """
    sys.stdout = _usable(sys.stdout, must_finish)
    sys.stderr = _usable(sys.stderr, True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        if not sys.stdout.isatty():  # redirected results have the bytes of --out, whatever the locale and the system
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
