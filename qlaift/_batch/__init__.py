"""Books too large for one process."""
