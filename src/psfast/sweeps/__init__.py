"""Sweeps: the product of laws, loads, sizes and points, in chunks."""
