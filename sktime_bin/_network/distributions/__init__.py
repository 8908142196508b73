"""The edges' predictive distributions. ``base`` has their protocol, and ``registry`` the list."""
