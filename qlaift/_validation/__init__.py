"""Validates NPVs and adjoint risk by bumping and recalibrating an independent reference.

`run.py` drives it. `compare.py` plans the bumps, `bumping.py` has them made, and `checks.py` compares the results.
`differences.py` makes the bumps, in this process and in those of `sharing.py`. `files.py` and `objects.py` build the
reference for each kind of market.
"""
