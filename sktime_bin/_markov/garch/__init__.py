"""The Markov-switching GARCH of Haas, Mittnik and Paolella."""
