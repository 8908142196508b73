"""What every estimator shares: the base classes, inference, and the view for other code."""
