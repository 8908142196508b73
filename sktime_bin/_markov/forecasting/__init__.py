"""A series at given parameters: the filter through gaps, forecasts and paths."""
