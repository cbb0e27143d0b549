"""Open results, and work on them."""
