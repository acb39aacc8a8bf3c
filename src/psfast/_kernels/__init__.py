"""Compiled kernels. They run without the GIL and report errors as numbers."""
