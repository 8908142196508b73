"""Predictive distributions, gaps and simulated paths."""
