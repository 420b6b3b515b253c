"""Bump and recalibrate, against a reference that uses no adjoint."""
