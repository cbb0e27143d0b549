"""Sweep files, and the members that they describe."""
