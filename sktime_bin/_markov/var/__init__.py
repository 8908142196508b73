"""The Markov-switching vector autoregression."""
