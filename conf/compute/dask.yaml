# A Dask cluster; needs the dask extra.
backend: dask
address: null  # address of a scheduler; null starts n_jobs workers on this machine
