"""What every estimator shares: the base classes, result tables and the protocol for outsiders."""
