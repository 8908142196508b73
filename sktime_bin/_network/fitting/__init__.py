"""The losses, their solvers, and the diagnostics of a fit."""
