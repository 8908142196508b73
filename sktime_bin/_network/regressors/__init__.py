"""From a timeline to the columns of a regression."""
