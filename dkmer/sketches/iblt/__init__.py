"""Invertible Bloom lookup tables of syncmers: KM-peeler, by Shibuya, Belazzougui and Kucherov."""
