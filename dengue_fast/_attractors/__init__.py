"""Follow starts until something is shown to hold them."""
