"""The dynamic multivariate probit model of Franchi and Truquet.

Words that the whole package uses:

unit, outcome, cell
    A site, a species, and one species at one site. ``k`` counts the outcomes.
equation, row
    Each outcome has one probit equation, with ``c`` coefficients. Its rows are (period, unit).
index
    An equation's linear predictor, so that the probability of presence is Φ(index).
sign
    An outcome coded as +1 if present, -1 if absent and 0 if it does not count.
own and cross effects
    Those of an outcome's past on itself, and on the other outcomes.
natural and standard coefficients
    In the data's units, and for the standardised covariates that a fit works with.
spike and slab
    The narrow prior of most cross effects and correlations, and the wide one of those that stand
    out from the rest.
"""
