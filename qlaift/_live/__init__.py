"""Risk that follows a feed of quotes."""
