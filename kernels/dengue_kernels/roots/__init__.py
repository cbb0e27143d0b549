"""Newton's method from many starts."""
