"""Reach storage behind a URL, and try again after a fault that may pass."""
