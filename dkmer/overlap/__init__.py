"""How many k-mers each pair of samples shares, without a loop over pairs of sketches."""
