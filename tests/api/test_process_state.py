"""Importing and loading leave the garbage collector as the user set it."""

import gc
import subprocess
import sys

import pytest

from qlaift._base import collector


@pytest.mark.parametrize("setting", ["pass", "gc.disable()", "gc.freeze()"])
def test_the_collector_keeps_its_settings(setting, desk):
    program = f"""
import gc, sys, weakref
{setting}
before = gc.isenabled(), gc.get_freeze_count() > 0
class Cycle: pass
cycle = Cycle()
cycle.itself = cycle
garbage = weakref.ref(cycle)
del cycle
import qlaift
qlaift.load(*sys.argv[1:]).risk()
assert (gc.isenabled(), gc.get_freeze_count() > 0) == before
gc.collect()
assert garbage() is None
"""
    subprocess.run([sys.executable, "-c", program, *desk], check=True)


def test_a_pause_within_another_threads_never_disables_the_collector(monkeypatch):
    """The other thread could enable it just before, and nobody would enable it again."""
    with collector.paused():
        monkeypatch.setattr(gc, "disable", lambda: pytest.fail("it was disabled twice"))
        with collector.paused():
            assert not gc.isenabled()
    assert gc.isenabled()
