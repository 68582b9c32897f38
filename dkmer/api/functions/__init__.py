"""The public functions, in modules that are named after them."""
