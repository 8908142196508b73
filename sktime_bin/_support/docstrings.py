"""The docstring entries that several public objects share, each written once.

A docstring line such as ``{history}`` stands for the entry of that name.
"""

import inspect
import re
import textwrap
from typing import TypeVar

_Documented = TypeVar("_Documented")

_ENTRIES = {
    # Arguments of methods.
    "X": """
        X : array-like of shape (n_periods, ..., n_outcomes + n_covariates)
            What is known one period before each forecast, from :func:`~sktime_bin.make_xy`.
            Without covariates, these are periods of the panel itself.
    """,
    "X, y": """
        X : array-like of shape (n_periods, ..., n_outcomes + n_covariates)
            What is known one period before ``y``, from :func:`~sktime_bin.make_xy`. With
            ``y=None`` it is the panel itself.
        y : array-like of shape (n_periods, ...), optional
            The outcomes, with NaN where they are missing.
    """,
    "history": """
        history : {"auto", "continue", "fresh"}, default="auto"
            Whether ``X`` follows the periods that the model remembers, or starts anew. With
            ``"auto"`` its time labels decide. Without any, it continues if ``X[0]`` equals the
            last period remembered.
    """,
    "labelled": """
        labelled : bool, default=False
            Return a DataArray, with the panel's dates and labels.
    """,
    "horizon": """
        horizon : int
            How many periods to forecast, from the end of the history.
    """,
    "quantiles": """
        quantiles : sequence of float
            Levels between 0 and 1.
    """,
    "covariates": """
        covariates : array-like of shape (n_future_periods, ..., n_covariates), optional
            For each future period, the covariate part of the ``X`` row that would predict it.
            Dated ones are matched by date, as :func:`sktime_bin.forecast` matches them, and
            constant ones are remembered. That function also passes them through a pipeline.
    """,
    "level": """
        level : float, default=0.95
            The confidence level of the intervals.
    """,
    "n_resamples": """
        n_resamples : int
            The number of refits.
    """,
    "ax": """
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
    """,
    "series": """
        series : label or pair of labels, optional
            Which series, if there are several. On an axis without labels it is a position.
    """,
    "settings": """
        **settings : dict
            Other options of the constructor.
    """,
    "options": """
        **options : dict
            Options of the constructor, which replace the recommended ones.
    """,
    # Results.
    "table": """
        DataFrame
            A row for each parameter, with the columns ``estimate``, ``std_error``, ``z``,
            ``p_value``, ``lower`` and ``upper``. Where a standard error is missing or doubtful, or
            refits failed, a ``note`` column says so.
    """,
    "one-step quantiles": """
        ndarray of shape (n_quantiles, n_periods, ...)
            For each level, an array in the shape of ``y``.
    """,
    "future quantiles": """
        ndarray of shape (n_quantiles, horizon, ...)
            Each series' own quantiles. For those of a sum, see :func:`sktime_bin.forecast`.
    """,
    "axes": """
        matplotlib Axes
            The axes drawn on.
    """,
    # The opening of an example.
    "a backtest": """
        >>> import sktime_bin as sb
        >>> from sktime_bin.model_selection import RollingWindowSplit, backtest
        >>> gnp, cv = sb.datasets.load_gnp().data, RollingWindowSplit(80, test_size=10)
        >>> result = backtest(sb.MarkovSwitchingAR(1), gnp, cv=cv, quantiles=[0.1, 0.9])
    """,
    # Options and attributes of every model.
    "parameter_uncertainty": """
        parameter_uncertainty : bool, default=False
            Average every forecast, density and path over plausible values of the parameters, which
            widens the bands of a short sample. The estimates stay as they are.
    """,
    "max_iter": """
        max_iter : int, default=500
            The most steps of the optimiser.
    """,
    "verbose": """
        verbose : bool, default=False
            Show progress bars.
    """,
    "n_features_in_": """
        n_features_in_ : int
            The length of the last axis of ``X``.
    """,
    # Those of the Markov-switching models.
    "n_regimes": """
        n_regimes : int or "auto", default=2
            The number of regimes, ``M``. ``"auto"`` gives each fit one, two or three, whichever
            has the least BIC.
    """,
    "switching": """
        switching_level : bool, default=True
            Whether the level differs between regimes.
        switching_ar : bool, default=False
            Whether the slopes on the lags do.
        switching_variance : bool, default=False
            Whether the errors' variance does, or for several outcomes their covariance matrix.
        switching_covariates : bool, default=False
            Whether the slopes on the covariates do.
    """,
    "distribution": """
        distribution : {"normal", "t", "skewt"}, default="normal"
            That of ``ε_t``, with mean 0 and variance 1. ``"skewt"`` is Hansen's skewed t, and
            ``"student"`` and ``"student_t"`` also mean ``"t"``. The regimes share its shape.
    """,
    "chain options": """
        transition_covariates : list of int or str, optional
            Positions or names of covariates that drive the transition probabilities by a
            multinomial logit, and stay out of the mean.
        initial : {"stationary", "estimated"}, int or array-like, default="stationary"
            The distribution of the regime in the first observed period. An int is a regime that
            is certain, and an array holds probabilities.
        pooled : bool, default=False
            Share the parameters along axis 1 of the panel. Each series, or each unit of a VAR,
            keeps a path of regimes of its own.
        missing_lags : {"drop", "fill"}, default="drop"
            Whether a period with a missing lag leaves the likelihood, or stays with that lag's
            forecast and its uncertainty. Either way its value tells of its regime.
    """,
    "search options": """
        n_init : int or "auto", default="auto"
            Starts: one plain guess, then seeded random ones. ``"auto"`` begins with 10 and adds
            more, up to 200, until several have reached the best maximum. A number from 10 on
            begins with that many, and a smaller one is exact.
        keep_spurious : bool, default=False
            Keep the highest maximum even if it rests on a few periods that are fitted all too well.
        warm_start : bool, default=False
            Start from the previous fit alone, if there is one of the same shape. If that ends
            badly, or with ``n_regimes="auto"``, all starts are tried.
        max_iter : int, default=500
            The most steps of the optimiser from one start.
        tol : float, default=1e-9
            Stop when the log-likelihood is predicted to rise by less than this.
        n_jobs : int, optional
            Workers over series, the starts of a single series, resamples and paths.
        verbose : bool, default=False
            Show progress bars.
        random_state : int, Generator or None, default=0
            Seeds the starts, the parameters' draws, simulated paths and the bootstrap.
    """,
    "chain values": """
        transition_coef : array-like of shape (M, M, r), optional
            The logit's slopes on ``r`` transition covariates.
        transition_covariate_mean : array-like of shape (r,), optional
            Where those covariates give ``transition_matrix``. By default 0.
        initial_distribution : array-like of shape (M,), optional
            That of the first regime. By default the stationary one.
    """,
    "error shape": """
        df : float, optional
            Student's degrees of freedom, above 2. By default the errors are normal.
        skew : float, optional
            Hansen's skew, between -1 and 1, which needs ``df``.
    """,
    "chain attributes": """
        n_regimes_ : int
            The number fitted. ``M`` is the largest in the panel: a fit with fewer repeats its last
            regime, and never enters those copies.
        transition_matrix_ : ndarray of shape (M, M)
            ``[i, j]`` is the probability of moving from regime ``i`` to ``j``.
        transition_coef_ : ndarray of shape (M, M, r)
            The logit's slopes on ``r`` transition covariates, relative to the last regime.
        transition_covariate_mean_ : ndarray of shape (r,)
            Where those covariates give ``transition_matrix_``.
        initial_distribution_, stationary_distribution_ : ndarray of shape (M,)
            The regimes' probabilities in the first period, and in the long run.
        expected_durations_ : ndarray of shape (M,)
            The mean length of a spell in each regime, in periods. With transition covariates, this
            and the long run are averaged over those of the training data; after ``from_params``
            they are those of ``transition_matrix_``.
        log_likelihood_, aic_, bic_ : float
            Given the first periods. In a pooled fit these are shares, which sum to the pool's.
        status_ : str
            ``"ok"``, ``"not_converged"``, ``"collapsed"``, ``"redundant"``, ``"constant"`` or
            ``"too_few"``.
        spurious_log_likelihood_ : float
            That of the highest maximum found, if it is spurious. Otherwise NaN.
        spurious_reason_ : str
            ``"variance_floor"``, ``"small_regime"``, ``"chance_cluster"``, ``"explosive"`` or
            ``""``.
        converged_ : bool
            Whether the optimiser met ``tol``.
        n_iter_, n_starts_, n_obs_ : int
            The optimiser's steps, the starts that the search made, and the periods in the
            likelihood.
    """,
    "impulse": """
        horizon : int
            The last step after the shock.
        regime : int, optional
            Hold the chain in this regime.
        start_regime : int, optional
            Let the shock strike in this regime, which the chain may then leave.
        orthogonal : bool, default=False
            Shocks are uncorrelated and of one standard deviation, by the Cholesky factor of the
            covariance: each moves its own outcome and later columns at once, but no earlier one.
            Otherwise a shock adds 1 to a single outcome.
        cumulative : bool, default=False
            Add up the responses, as for the level of an outcome that is a difference.
    """,
    # Those of the probit's plots.
    "significance": """
        level : float, default=0.95
            A dot marks what differs from zero at this confidence level.
        covariance : {"sandwich", "cluster_unit", "cluster_period"}, default="sandwich"
            As in :meth:`~sktime_bin.DynamicMultivariateProbit.summary`.
        adjust : {"fdr", None}, default="fdr"
            Control the false discovery rate among the dots, or test each on its own.
    """,
    # Those of the table converters.
    "date options": """
        dayfirst : bool, optional
            Settles dates such as ``05/01/2001`` where no day above 12 does. A two-digit year needs
            ``date_format``.
        date_format : str, optional
            A ``strftime`` format for other ways of writing dates, ``"serial"`` for a spreadsheet's
            day numbers, ``"epoch"`` for Unix times, ``"season"`` for years such as ``2009/10``, or
            ``"number"`` for period numbers that only look like dates.
        weeks : {"iso", "mmwr"}, default="iso"
            How weeks are numbered within their year. ISO weeks are dated by their Monday, and the
            US epidemiological (MMWR) weeks by their Sunday. They differ in which years have 53.
    """,
}
_PLACEHOLDER = re.compile(r"^( *)\{([\w, -]+)\}$", re.MULTILINE)


def documented(target: _Documented) -> _Documented:
    """Fill in the shared entries of a function, or of a class and the methods that it defines."""
    members = vars(target).values() if inspect.isclass(target) else ()
    functions = filter(
        inspect.isfunction, (getattr(member, "__func__", member) for member in members)
    )
    for described in (target, *functions):
        if described.__doc__:  # There are none under python -OO.
            described.__doc__ = _PLACEHOLDER.sub(_entry, described.__doc__)
    return target


def _entry(placeholder: re.Match[str]) -> str:
    indent, name = placeholder.groups()
    return textwrap.indent(inspect.cleandoc(_ENTRIES[name]).rstrip(), indent)
