"""The data of series."""
