"""The autoregressive emission: Hamilton's model and SWARCH."""
