"""The ANI of two sketches, from the bases around the minimizers that they share."""
