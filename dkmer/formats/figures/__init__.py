"""Pictures. Matplotlib is an extra, so this package is imported only to draw one."""
