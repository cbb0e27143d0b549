"""Disease-free states, R0 and its sensitivity."""
