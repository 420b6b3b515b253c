"""Exact market-quote risk for QuantLib swap books."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from qlaift._base import collector as _collector
from qlaift._base.errors import (
    ConvergenceError,
    InputError,
    QlaiftError,
    QlaiftWarning,
    SingularError,
    SolveError,
    UnsupportedError,
)
from qlaift._base.errors import warn as _warn
from qlaift._version import VERSION as __version__

if TYPE_CHECKING:
    from qlaift import ad
    from qlaift._api.book import Book
    from qlaift._api.curve import Curve
    from qlaift._api.from_quantlib import from_quantlib
    from qlaift._api.load import load
    from qlaift._api.market import Market
    from qlaift._measures.results import Risk
    from qlaift._validation.run import validate

# Imported on first use, so that qlaift.ad and `qlaift --help` do not wait for QuantLib.
_LAZY = {
    "Book": "_api.book",
    "from_quantlib": "_api.from_quantlib",
    "load": "_api.load",
    "Curve": "_api.curve",
    "Market": "_api.market",
    "Risk": "_measures.results",
    "validate": "_validation.run",
}
# The two share SWIG's table of types, so whichever is imported last wraps the objects of both.
_BESIDE_ORE = (
    "ORE's module is loaded, and qlaift needs QuantLib's. In one process each takes the other's objects for its own, "
    "so a later call to either can crash Python. Run ORE and qlaift in separate processes."
)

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
    "from_quantlib",
    "load",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name == "ad":
        return import_module("qlaift.ad")
    if name not in _LAZY:
        raise AttributeError(f"module 'qlaift' has no attribute {name!r}")
    if "_ORE" in sys.modules or "ORE" in sys.modules:
        _warn(_BESIDE_ORE)
    module = f"qlaift.{_LAZY[name]}"
    with _collector.importing(module):
        return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return __all__
