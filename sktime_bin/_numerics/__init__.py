"""Numerical building blocks that know nothing of any model."""
