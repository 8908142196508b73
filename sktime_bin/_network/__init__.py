"""The censored network autoregression of Bykhovskaya.

Terms:

cell
    A place in one period's matrix of senders and receivers, counted row by row.
edge
    A cell that is fitted. That leaves out the diagonal, and one direction of an undirected pair.
excess
    A weight less the lower limit, in the data's units. An edge has a *link* if it is positive.
the equation's scale
    That on which the equation is linear: the weights, or with ``transform="log"`` their logarithms.
    A name with ``scaled`` is on it.
index
    The equation's right side without its error.
features
    Running statistics of the past, such as the odds of a link. The predictive distribution reads
    them as the *terms* of its regressions, and the equation does not.
stack
    The rows of all edges as one standardised regression, for a pooled fit.

The parts, from the top down:

``estimator``
    The public class.
``fit``, ``uncertainty``, ``stability``
    A fit from start to end, draws of its parameters, and the paper's theorems.
``inference``
    Standard errors and the bootstrap.
``fitting/`` and ``forecasting/``
    Losses with their solvers; one-step forecasts, gaps and paths.
``fitted``, ``parameters``, ``ceiling``
    A fitted model, its attributes, and the bound on its forecasts.
``distributions/``
    The predictive distributions, behind one protocol.
``regressors/``
    From a timeline to the rows that a fit explains, and the features.
``settings``, ``transform``
    The checked options, and the equation's scale.
"""
