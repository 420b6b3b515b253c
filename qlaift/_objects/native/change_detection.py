"""Noticing changes in the user's objects without writing to them or making them compute.

QuantLib's notices cannot tell a relink from a tick, and can be turned off. So everything is compared instead.
"""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from qlaift._base.errors import InputError
from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.direct_calls import calls
from qlaift._objects.native.settings import settings_now


class Links:
    """The handle links, engines and numbers on which a market or some trades depended when they were read."""

    def __init__(self) -> None:
        self.pointers: dict[int, int] = {}  # by their places in memory
        self.curve_handles: list[Any] = []
        self.getters: list[Callable[[], float]] = []
        self.values: list[float] = []  # what the getters gave at first
        self.kept: list[Any] = []  # the pointers' owners; and their targets, whose addresses must not be used again

    def follow_handle(self, handle: Any) -> None:
        """Notes which curve a handle is linked to."""
        place = private_fields.curve_link_field().place(handle)
        if place not in self.pointers:
            curve = private_fields.as_curve(handle)
            self.pointers[place] = memory.address(curve)
            self.kept += handle, curve
            self.curve_handles.append(handle)

    def follow_quote(self, handle: Any) -> bool:
        """Notes which quote a handle is linked to. Returns False if the handle is followed already."""
        place = private_fields.quote_link_field().place(handle)
        is_new = place not in self.pointers
        if is_new:
            quote = handle.currentLink()
            self.pointers[place] = memory.address(quote)
            self.kept += handle, quote
        return is_new

    def follow_pointer(self, place: int, owner: Any, target: Any) -> None:
        """Notes that the pointer or handle at `place`, within `owner`, leads to `target`."""
        if place not in self.pointers:
            self.pointers[place] = memory.address(target)
            self.kept += owner, target

    def follow_value(self, getter: Callable[[], Any], *owners: Any) -> None:
        """Notes a value that is no quote of the market but changes what one means, such as a helper's spread."""
        self.kept += owners
        self.values += _read([getter])
        self.getters.append(getter)


def _read(getters: list[Callable[[], float]]) -> list[float]:
    try:
        return list(calls(getters))
    except RuntimeError as error:
        raise InputError(f"a spread, spot or convexity adjustment has no value: {error}. Set it.") from None


class _Poll:
    """Checks several `Links` in one pass, without keeping them alive."""

    def __init__(self, groups: list[Links]) -> None:
        self._kept = [group.kept for group in groups]
        pointers = {place: target for group in groups for place, target in group.pointers.items()}
        self._pointers = memory.pointers_at(np.fromiter(pointers, np.int64)) if pointers else None
        self._targets = np.fromiter(pointers.values(), np.uintp).tobytes()
        self._getters = [getter for group in groups for getter in group.getters]
        self._values = [value for group in groups for value in group.values]
        self.count = len(groups)

    def has_changed(self) -> bool:
        is_relinked = self._pointers is not None and self._pointers().tobytes() != self._targets
        return is_relinked or _read(self._getters) != self._values


class Watch:
    """Tells whether QuantLib's settings, or anything in the `Links` that it follows, have changed."""

    def __init__(self) -> None:
        self.settings = settings_now()
        self._groups = weakref.WeakSet[Links]()
        self._poll: _Poll | None = None

    def follow(self, links: Links) -> None:
        """Watches `links` for as long as the caller keeps them alive."""
        self._groups.add(links)
        self._poll = None

    def has_changed(self) -> bool:
        if self._poll is None or self._poll.count != len(self._groups):
            self._poll = _Poll(list(self._groups))
        return settings_now() != self.settings or self._poll.has_changed()
