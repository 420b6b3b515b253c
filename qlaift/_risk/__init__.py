"""Markets, books and the measures taken on them."""
