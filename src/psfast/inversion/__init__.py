"""Talbot and Euler inversion of any transform that a vector loop evaluates."""
