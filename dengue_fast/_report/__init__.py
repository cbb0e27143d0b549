"""`analyze`, and its report as text."""
