"""The processes that do an experiment's jobs, here or on a dask cluster. Uses `jobs`."""
