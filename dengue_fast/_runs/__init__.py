"""A run from its start to its result: in memory, in a netCDF file or in a Zarr store."""
