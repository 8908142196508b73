"""The dynamic multivariate probit model of Franchi and Truquet."""
