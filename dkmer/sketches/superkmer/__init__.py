"""The SuperSampler sketch: Rouzé, Martayan, Marchet and Limasset, WABI 2023."""
