"""Structures that answer with a count and keep no k-mers."""
