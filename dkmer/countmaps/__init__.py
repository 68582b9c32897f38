"""Counts without their k-mers: Set-Min, Locom and KmerCo."""
