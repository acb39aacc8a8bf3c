"""Kernels that run a named inversion method, with the shift and the delays of their model."""
