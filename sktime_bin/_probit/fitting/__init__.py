"""The probit's likelihoods, priors and solvers, and the warnings of a fit."""
