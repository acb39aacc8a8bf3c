"""Laplace inversion by the methods of Talbot, Euler and Den Iseger."""
