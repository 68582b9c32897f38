"""The runtime: it plans, reads and shuffles, on threads or on a cluster, and resumes."""
