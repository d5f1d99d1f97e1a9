"""Jobs in this process, on the cores of this machine or on a Dask cluster, for evaluation and training alike."""
