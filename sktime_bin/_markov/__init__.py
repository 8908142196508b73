"""Markov-switching autoregression and SWARCH, after Kasahara and Shimotsu."""
