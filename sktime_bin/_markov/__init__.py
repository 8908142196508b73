"""Markov-switching models: one hidden chain, and a folder for each thing that it can emit.

A regime S_t in 0, ..., M - 1 follows a Markov chain, and the density of y_t depends on it. A fit
maximises the likelihood that Hamilton's filter gives, by BFGS from several starts.

Where things are
----------------
``estimator``       The public methods that the three models share. Start reading here.
``settings``        Their checked options; ``idle_options`` finds those without an effect.
``emission``        How a model is put together from a ``mean``, a variance and one of the
                    ``distributions``, on a ``chain``.
``parameters``      The layout of the parameter vector; ``attributes`` gives it public names.
``regressors``      From a panel to each chain's series, and the periods that a fit can use.
``panel``           A fitted panel; ``padding`` lets its series differ in their number of regimes.
``inference``       Standard errors; ``resampling`` has the bootstrap and the parameters' draws.
``spells``          The long-run share and the expected duration of each regime.
``fitting/``        The compiled likelihood and its gradient, the search, and its diagnostics.
``forecasting/``    The filter through gaps, regime probabilities, forecasts and paths.
``ar/``, ``garch/``, ``var/``
                    What differs between the models: each has an ``estimator``, an ``emission``,
                    a ``likelihood``, ``starts`` and a ``filter``.

There are two filters. The one in ``fitting/`` takes every lag as known, which makes it fast and
gives it a gradient. The one in ``forecasting/`` also carries the mean and covariance of missing
lags, as Kim's filter does. Where gaps make the two differ, the second defines the model: its
likelihood is called *exact* and the first's *approximate*, and a fit ends on the exact one.

Terms for the data
------------------
chain           One path of regimes, and by extension the data that follow it: a single series, or
                in a VAR all the outcomes of a unit.
pool            The chains that share one set of parameters. Without ``pooled`` it has one member.
segment         A run of consecutive periods. A pool is fitted as one series of several segments.
reset           A period in which the regime is drawn from the initial distribution.
depth           How many past periods a density reads.
presample       The first periods of a segment, which lack lags and are conditioned on.
target          An observed value that the model is to explain, rather than only use as a lag.
driver          A covariate of the transition probabilities.

Terms for the filter
--------------------
emission        The density of a period's values given the past and the regimes, as in any hidden
                Markov model. An ``Emission`` object describes a whole model but for its numbers.
history         The current and past regimes that the density of y_t depends on. The ``memory``
                counts the past ones: it is 0 except in Hamilton's mean form and with ARCH terms.
state           The regimes that the filter carries to the next period: the last max(memory, 1).
edge            A state together with the next regime, and so a step from one state to another.
                With memory, edges and histories are the same. ``fitting/plan.py`` numbers them.
rise, fall      A positive and a negative shock. With leverage they move the variance differently.

Terms for the parameters
------------------------
theta           All of a model's parameters as one vector, on their natural scale.
block           One named parameter, such as the transition matrix; a variable ``block`` maps each
                name to its view of theta. A *block of periods* is a piece of a series that is
                small enough for the processor's cache.
free            The unconstrained parameters that BFGS moves. ``constrain`` maps them to theta.
standard units  The data centred and divided by the residual standard deviation of a one-regime
                least-squares fit, so that the same starts and tolerances suit any series.
start, run      A starting point of BFGS, and its progress from there. The first start is a fixed
                *plain guess*, and the others are random.
spurious        A maximum at which a regime fits a few periods almost exactly.
``by_x``        In code that takes a gradient, the derivative with respect to x. Elsewhere, as in
                ``by_period``, an array with an entry for each x.

In short formulas and kernels ``m`` counts the regimes, ``k`` the outcomes, ``p`` the lags, ``q``
the ARCH terms, ``d`` the covariates, ``r`` the drivers and ``n`` the periods.
"""
