"""The entry point: errors become messages and exit statuses."""

import atexit
import errno
import gc
import glob
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from qlaift._base.errors import InputError, QlaiftError, QlaiftWarning, collected_notes, collected_warnings, listing
from qlaift._cli.parser import parse
from qlaift._cli.streams import set_up_streams

# Exit statuses.
BAD_INPUT = 2
INTERRUPTED = 130

_INPUT_OPTIONS = ("market", "trades", "scenarios", "later", "instruments", "against", "columns", "ticks", "watch")


def _report(kind: str, message: object) -> None:
    from qlaift._base.table import escape_controls

    print(f"qlaift: {kind}: " + "\n".join(map(escape_controls, str(message).split("\n"))), file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _report("warning", message)


def _matching_paths(pattern: str) -> list[str]:
    """The paths that a name with * or ? stands for, in order; or the name itself."""
    if os.path.lexists(pattern) or not {"*", "?"} & set(pattern):
        return [pattern]
    paths = glob.glob(pattern.replace("[", "[[]"))
    paths = [path for path in paths if not os.path.basename(path).startswith("~$")]  # Excel's mark of an open file
    if not paths:
        raise InputError(f"{pattern}: no such file. Check the path.")
    return sorted(paths)


def _expand_wildcards(options: Namespace) -> None:
    """Expands * and ? in the names of input files, which the shells of Windows leave to the program."""
    for name in _INPUT_OPTIONS:
        value = getattr(options, name, None)
        if isinstance(value, list):
            setattr(options, name, [path for pattern in value for path in _matching_paths(pattern)])
        elif isinstance(value, str):
            paths = _matching_paths(value)
            if len(paths) > 1:
                raise InputError(f"{value} stands for {listing(paths)}, but one file is wanted here. Name it.")
            setattr(options, name, paths[0])


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    options = parse(sys.argv[1:] if arguments is None else list(arguments))
    module, function = options.command
    try:
        _expand_wildcards(options)
        with warnings.catch_warnings(), collected_warnings() as options.warnings, collected_notes() as options.notes:
            warnings.simplefilter("error" if options.strict else "default", QlaiftWarning)
            warnings.showwarning = _show_warning
            status = getattr(import_module(f"qlaift._cli.{module}"), function)(options)
        sys.stdout.flush()
        return int(status or 0)
    except QlaiftError as error:
        _report("error", error)
        return BAD_INPUT
    except QlaiftWarning as warning:
        _report("error", f"{warning} (With --strict, a warning is an error.)")
        return BAD_INPUT
    except KeyboardInterrupt:
        return 0 if function == "live" else INTERRUPTED
    except OSError as error:
        # Python would flush standard output again at exit, and fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return 0
        # Results and batch folders name their own files when they fail.
        is_unnamed = error.errno == errno.ENOSPC and not error.filename
        place = "cannot write standard output or a temporary file: " if is_unnamed else ""
        _report("error", f"{place}{error}. Check the path, its permissions and the free space.")
        return BAD_INPUT


def _leave(statuses: list[int]) -> None:
    """Exits at once if the command has ended, which saves the time of freeing QuantLib's objects one by one."""
    if statuses:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(statuses[0])


def run() -> NoReturn:
    """The `qlaift` program: sets up the process, runs `main` and exits."""
    # Our matrices are too small to gain from threads, which cost start-up time and add jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    set_up_streams(must_finish=sys.argv[1:2] in (["batch"], ["validate"]))
    gc.set_threshold(100_000)  # loading makes many objects and next to no cycles
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # before any library's handler, so it runs after them
    statuses.append(main())
    sys.exit(statuses[0])
