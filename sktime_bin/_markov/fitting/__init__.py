"""From a series to the best maximum of its likelihood."""
