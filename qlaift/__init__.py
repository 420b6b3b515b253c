"""Exact market-quote risk for QuantLib swap books."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlaift._errors import (
    ConvergenceError,
    InputError,
    QlaiftError,
    QlaiftWarning,
    SingularError,
    SolveError,
    UnsupportedError,
)
from qlaift._version import VERSION as __version__

if TYPE_CHECKING:
    from qlaift import ad
    from qlaift._risk.book import Book, load
    from qlaift._risk.curve import Curve
    from qlaift._risk.market import Market
    from qlaift._risk.results import Risk
    from qlaift._validation.run import validate

# Imported on first use, so that qlaift.ad and `qlaift --help` do not wait for QuantLib.
_LAZY = {
    "Book": "_risk.book",
    "load": "_risk.book",
    "Curve": "_risk.curve",
    "Market": "_risk.market",
    "Risk": "_risk.results",
    "validate": "_validation.run",
}

__all__ = [
    "Book",
    "ConvergenceError",
    "Curve",
    "InputError",
    "Market",
    "QlaiftError",
    "QlaiftWarning",
    "Risk",
    "SingularError",
    "SolveError",
    "UnsupportedError",
    "__version__",
    "ad",
    "load",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "ad":
        return import_module("qlaift.ad")
    if name not in _LAZY:
        raise AttributeError(f"module 'qlaift' has no attribute {name!r}")
    return getattr(import_module(f"qlaift.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
