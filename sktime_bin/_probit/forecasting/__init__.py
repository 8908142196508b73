"""The probit's one-step probabilities, through gaps too, and its simulated paths."""
