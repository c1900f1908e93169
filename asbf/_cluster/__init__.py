"""Growing a forest on the partitions of a Dask collection."""
