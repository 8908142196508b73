"""From a table to a table: forecasts and new periods for an estimator, pipeline or search."""
