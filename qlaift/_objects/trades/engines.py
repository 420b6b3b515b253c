"""The engines of a book's instruments. Many share one, which is then read only once."""

from typing import Any, NamedTuple

from qlaift._objects.native import memory, private_fields
from qlaift._objects.native.change_detection import Links


class Engine(NamedTuple):
    """An instrument's engine, with its terms if it is a plain discounting one."""

    proxy: Any  # of the base class; None if the instrument has no engine
    discount_curve: Any  # its handle; None for any other engine
    link: int  # the address of that handle
    dates: tuple[int, int]  # a swap engine's settlement and NPV dates; zero for one left out


class EngineReader:
    """Reads instruments' engines, and notes in `links` which one each instrument has."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._offset = private_fields.engine_field().offset
        self._engines: dict[tuple[type, int], Engine] = {}  # by the instrument's class and its pointer
        self._handles: dict[int, Any] = {}

    def of(self, instrument: Any) -> Engine:
        place = memory.address(instrument) + self._offset
        target = memory.pointer_at(place)
        engine = self._engines.get((type(instrument), target))
        if engine is None:
            proxy = private_fields.engine_of(instrument)
            handle = private_fields.engine_discount_curve(proxy, self._handles)
            engine = Engine(proxy, handle, memory.address(handle), private_fields.swap_engine_dates(proxy))
            if memory.address(proxy) != target:  # its class keeps the pointer elsewhere
                return engine
            if proxy is not None:
                self._engines[type(instrument), target] = engine
        self._links.follow_pointer(place, instrument, engine.proxy)
        return engine
