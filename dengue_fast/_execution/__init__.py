"""The one path that every task takes: chunks, Dask, progress, storage and resuming."""
