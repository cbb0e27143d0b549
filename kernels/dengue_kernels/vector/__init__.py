"""Many members side by side in vector registers."""
