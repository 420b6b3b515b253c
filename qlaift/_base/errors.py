"""Every error and warning that a user can cause."""

import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any


class QlaiftError(Exception):
    """The base of every error that a user can cause."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors cross process boundaries, and subclasses compose their messages from other arguments.
        return _restore, (type(self), self.args), self.__dict__


def _restore(kind: type[QlaiftError], arguments: tuple[Any, ...]) -> QlaiftError:
    error = kind.__new__(kind)
    error.args = arguments
    return error


class QlaiftWarning(UserWarning):
    """Something that the results depend on and that a user should know."""


class InputError(QlaiftError):
    """A file, object or argument cannot be used as it is."""


class UnsupportedError(QlaiftError):
    """A feature that qlaift refuses rather than approximates."""


class ShapeError(InputError, IndexError, ValueError):
    """An index or shape does not fit a taped array. It is also what NumPy would raise."""


class MissingMethodError(UnsupportedError, AttributeError):
    """A taped array lacks a method of NumPy's arrays."""


class ForeignValueError(QlaiftError):
    """A taped value was used outside the recording that it belongs to."""


class BranchError(QlaiftError):
    """A replay would take a Python branch differently than the recording did."""

    def __init__(self, place: str, expected: bool) -> None:
        super().__init__(
            f"the condition at {place} was {expected} when recorded and is {not expected} now. "
            "Write the branch with np.where, which a residual or a replay may take either way."
        )


class NonFiniteError(QlaiftError):
    """A value or derivative is NaN or infinite."""

    def __init__(self, what: str, operation: str) -> None:
        super().__init__(f"the {what} is not finite, starting at {operation}. Check the range of the inputs there.")


class SolveError(QlaiftError):
    """A solve or a curve fit failed."""

    _residuals: Any = None  # where the solver stopped


class SingularError(SolveError):
    """The residuals do not determine every parameter."""


class ConvergenceError(SolveError):
    """The solver found no solution."""


def solve_error(name: str, cause: str, parameters: Any, residuals: Any, jacobian: Any) -> SolveError:
    """The error for a solve node that ended "singular", "not finite", "no minimum" or "stalled"."""
    worst = f"the largest of its {len(residuals)} residuals is {abs(residuals).max(initial=0):.3g}"
    error: SolveError
    if cause == "singular":
        error = SingularError(
            f"{name}: the Jacobian is singular where the solver stopped ({worst}), so the {len(parameters)} "
            "parameters are not all determined. Add residuals or regularisation, or start elsewhere."
        )
    elif cause == "not finite":
        error = ConvergenceError(f"{name}: the residuals or their Jacobian are not finite. Start from another guess.")
    elif cause == "no minimum":
        error = ConvergenceError(f"{name} stopped at a maximum or a saddle point. Start from a less symmetric guess.")
    else:
        error = ConvergenceError(f"{name} did not converge: {worst}. Check that a solution exists, or start nearer.")
    error._residuals = residuals
    return error


def solver_residuals(error: QlaiftError) -> Any:
    """The residuals at which a failed solve stopped; None for any other error."""
    return error._residuals if isinstance(error, SolveError) else None


_OWN_FIT = "Mend those helpers, or leave term_structure out for a fit of qlaift's own."
_REMEDIES = {
    "past max curve": "Call enableExtrapolation() on that curve.",
    "negative time": "Give the curve an earlier reference date, or add the fixing.",
    "null pricing engine": "Give it one with setPricingEngine.",
    "more than one instrument with pillar": _OWN_FIT,
    "convergence not reached": _OWN_FIT,
    "iteration: failed at": _OWN_FIT,
}


def translated(error: RuntimeError) -> QlaiftError:
    """An error of QuantLib as one of ours, with a remedy if we know one."""
    remedy = next((f" {remedy}" for cause, remedy in _REMEDIES.items() if cause in str(error)), "")
    return InputError(f"QuantLib says: {error}.{remedy}")


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Puts `what`, such as a trade or a file and line, before the message of any error raised within."""
    try:
        yield
    except QlaiftError as error:
        if not str(error).startswith(what):
            error.args = (f"{what}: {error}",)
        raise
    except RuntimeError as error:
        raise InputError(f"{what}: {translated(error)}") from None


_Lists = ContextVar[tuple[list[str], ...]]
_warning_lists: _Lists = ContextVar("warnings", default=())
_note_lists: _Lists = ContextVar("notes", default=())


@contextmanager
def _collecting(lists: _Lists) -> Iterator[list[str]]:
    messages: list[str] = []
    token = lists.set((*lists.get(), messages))
    try:
        yield messages
    finally:
        lists.reset(token)


def _collect(lists: _Lists, message: str) -> None:
    for messages in lists.get():
        if message not in messages:
            messages.append(message)


def collected_warnings() -> AbstractContextManager[list[str]]:
    """Collects each distinct warning of this thread in a list, whatever the warning filters do with it."""
    return _collecting(_warning_lists)


def collected_notes() -> AbstractContextManager[list[str]]:
    """Collects each distinct note of this thread in a list."""
    return _collecting(_note_lists)


def note(message: str) -> None:
    """Prints a line on standard error. Unlike a warning it casts no doubt on a result, so --strict passes it."""
    _collect(_note_lists, message)
    print(f"qlaift: note: {message}", file=sys.stderr)


def warn(message: str) -> None:
    """Issues a QlaiftWarning that points at the user's line, not at one of this package."""
    _collect(_warning_lists, message)
    package = os.path.dirname(os.path.dirname(__file__))
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, QlaiftWarning, stacklevel=level)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    import difflib

    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower()[:100], spellings, n=1, cutoff=0.7)
    if nearest:
        return f"Did you mean {spellings[nearest[0]]!r}?"
    return f"Use one of: {listing(list(spellings.values()), 16)}."


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first `most` items with commas between them, and a count of the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(count: int, noun: str) -> str:
    """A number of things, such as "1 trade" or "1,000 trades"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
