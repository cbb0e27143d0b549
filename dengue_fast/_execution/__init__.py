"""Cut a job's members into chunks, and compute them on local threads or on a Dask cluster."""
