"""Ways to take one step. Each is a `parts.Method` in a file of its own."""
