"""The static functions, filters and sketches that count maps are made of."""
