"""Runs jobs on a Dask cluster, and on this machine whenever that cannot be used."""
