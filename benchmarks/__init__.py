"""Timings beside peers, as ratios. Run `python -m benchmarks --help`."""
