"""All that needs Numba. It is imported only when a kernel is not yet in the cache."""
