"""Work that is spread over Dask's workers."""
