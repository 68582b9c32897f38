"""The text formats that other programs read and write."""
