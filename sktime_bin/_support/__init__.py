"""Tools that know nothing of panels or models: option checks, limits, workers, saving."""
