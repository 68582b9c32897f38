"""All that needs Numba. The quick loader imports it only when a kernel is not in the cache."""
