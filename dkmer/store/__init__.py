"""The Zarr layout, its commit and versions, and scratch space."""
