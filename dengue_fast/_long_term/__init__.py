"""What a model becomes at late times, which is what R0, equilibria and attractors describe."""
