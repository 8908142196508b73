"""The rules behind NaiveForecaster."""
