"""The arithmetic of ``baselines.NaiveForecaster``."""
