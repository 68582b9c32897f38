"""Figures, and summaries for notebooks. Matplotlib is an extra, and is imported only to draw."""
