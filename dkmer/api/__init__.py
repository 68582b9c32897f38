"""The public functions and result classes, which `import dkmer` gives."""
