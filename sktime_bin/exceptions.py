"""Warning classes. Filter on :class:`PanelWarning` to catch them all."""

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "AliasedColumnWarning",
    "ColdStartWarning",
    "ConvergenceWarning",
    "CorrelationWarning",
    "DataWarning",
    "DegenerateSeriesWarning",
    "PanelWarning",
    "SeparationWarning",
]


class PanelWarning(UserWarning):
    """Base class of every warning this package issues.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> with warnings.catch_warnings(action="ignore", category=sb.exceptions.PanelWarning):
    ...     model = sb.MarkovSwitchingAR().fit([3.0] * 30)
    >>> str(model.status_)
    'constant'
    """


class ColdStartWarning(PanelWarning):
    """``X`` does not directly follow the history, so what came before it is unknown.

    Pass the periods in between to :func:`~sktime_bin.append`, or say ``history="fresh"``.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> gnp = sb.datasets.load_gnp().data
    >>> model = sb.MarkovSwitchingAR().fit(gnp[:100])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     forecasts = model.predict(gnp[120:])
    >>> caught[0].category.__name__
    'ColdStartWarning'
    """


class DataWarning(PanelWarning):
    """Part of the input was ignored, or is unusual enough to suggest a mistake.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.MarkovSwitchingGARCH(1).fit(sb.datasets.load_fedfunds().data)  # No returns.
    >>> caught[-1].category.__name__
    'DataWarning'
    """


class AliasedColumnWarning(PanelWarning):
    """A constant or duplicated regressor was dropped: its coefficient is zero.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> X, y = sb.make_xy(sb.datasets.load_gnp().data.values, known=[1] * 135)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.MarkovSwitchingAR().fit(X, y)
    >>> caught[0].category.__name__
    'AliasedColumnWarning'
    """


class DegenerateSeriesWarning(PanelWarning):
    """Some series could not be fitted as asked and got a fallback; see ``status_``.

    A network's forecast also issues it where the ceiling held an edge back.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.MarkovSwitchingAR().fit([3.0] * 30)
    >>> caught[0].category.__name__
    'DegenerateSeriesWarning'
    """


class SeparationWarning(DegenerateSeriesWarning):
    """A binary outcome is constant or perfectly predicted, so it got a penalised fit.

    It also names the pairs of outcomes whose correlation reached its limit.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.DynamicMultivariateProbit().fit([0, 1] * 15)
    >>> caught[0].category.__name__
    'SeparationWarning'
    """


class CorrelationWarning(PanelWarning):
    """The matrix of correlations is singular, or had to be made positive definite.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> panel = sb.datasets.load_rodents().data[:-4]
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.DynamicMultivariateProbit().fit(panel)
    >>> caught[-1].category.__name__
    'CorrelationWarning'
    """


class ConvergenceWarning(PanelWarning, _SklearnConvergenceWarning):
    """The optimiser stopped before it met its tolerance.

    Examples
    --------
    >>> import warnings
    >>> import sktime_bin as sb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = sb.MarkovSwitchingAR(max_iter=2).fit(sb.datasets.load_gnp().data)
    >>> caught[0].category.__name__
    'ConvergenceWarning'
    """
