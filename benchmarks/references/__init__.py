"""The right answers that the tests and the benchmark expect, from SciPy and CVODE."""
