"""Neighbour-joining trees of a comparison."""
