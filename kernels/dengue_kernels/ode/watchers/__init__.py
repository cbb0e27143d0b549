"""What looks at each step, or at each block of steps. Each is a `parts.Part` in a file of its own."""
