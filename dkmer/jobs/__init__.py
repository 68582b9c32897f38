"""One Dask graph per job; where it runs; progress; the memory budget."""
