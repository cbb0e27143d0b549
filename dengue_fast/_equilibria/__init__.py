"""Equilibria: their search, their stability, thresholds and trapping sets."""
