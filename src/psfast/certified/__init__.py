"""Proven values in ball arithmetic. docs/certified.md gives the proof of every bound."""
