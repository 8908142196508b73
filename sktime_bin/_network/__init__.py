"""The censored network autoregression of Bykhovskaya."""
