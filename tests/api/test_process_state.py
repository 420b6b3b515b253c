"""Importing and loading leave the garbage collector as the user set it."""

import subprocess
import sys

import pytest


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
