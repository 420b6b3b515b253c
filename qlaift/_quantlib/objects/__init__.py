"""Reading the user's own QuantLib objects, and checking what was read against their numbers."""
