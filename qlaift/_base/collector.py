"""Holding off Python's garbage collector."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """For work that makes many objects and no cycles to free, such as a load.

    It would otherwise set off a full collection, which walks all of QuantLib's classes and the user's objects.
    """
    if not gc.isenabled():  # by the user, or by another thread that will enable it again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def importing(module: str) -> Iterator[None]:
    """For the import of one of our large modules. Its objects last, so they skip the young generations.

    The collector would otherwise walk them all twice, on their way to the oldest.
    """
    if module in sys.modules:
        yield
        return
    with paused():
        yield
        if not gc.get_freeze_count():  # or this would thaw what the user has frozen
            gc.freeze()
            gc.unfreeze()
