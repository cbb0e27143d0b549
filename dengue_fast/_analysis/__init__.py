"""What follows from a model at given parameters: equilibria, the disease-free state, R0 and thresholds."""
