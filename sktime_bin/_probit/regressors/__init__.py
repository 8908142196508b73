"""From a timeline to the columns of the probit's equations."""
