"""Markov-switching models: a hidden chain here, and a folder for each thing that it can emit."""
