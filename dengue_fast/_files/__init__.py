"""Paths, text, TOML and netCDF files, in the forms in which people give and save them."""
