"""Decay rates, bounds and expansions."""
