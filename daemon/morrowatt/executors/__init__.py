"""Where jobs run: a pool of local processes, or a Dask cluster."""
