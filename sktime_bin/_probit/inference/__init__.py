"""The errors of the probit's estimates, and their tables."""
