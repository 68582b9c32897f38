"""The data structures and their kernels. Nothing here knows of files, Dask or Zarr."""
