"""Forecasts from simulated paths: what is asked, the paths' dependence, and their reduction."""
