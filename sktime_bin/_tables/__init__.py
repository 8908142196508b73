"""Turning long tables and edge lists into labelled panels."""
