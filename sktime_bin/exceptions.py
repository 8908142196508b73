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
    """Base class of every warning this package issues."""


class ColdStartWarning(PanelWarning):
    """``X`` does not follow the training data, so absent lags were set to training means."""


class DataWarning(PanelWarning):
    """Part of the input was ignored, or is unusual enough to suggest a mistake."""


class AliasedColumnWarning(PanelWarning):
    """A constant or duplicated regressor was dropped: its coefficient is zero."""


class DegenerateSeriesWarning(PanelWarning):
    """Some series could not be fitted as asked and got a fallback; see ``status_``."""


class SeparationWarning(DegenerateSeriesWarning):
    """A binary outcome is constant or perfectly predicted, so it got a penalised fit."""


class CorrelationWarning(PanelWarning):
    """Pairwise correlations lie on the boundary or had to be made positive definite."""


class ConvergenceWarning(PanelWarning, _SklearnConvergenceWarning):
    """The optimiser stopped before it met its tolerance."""
