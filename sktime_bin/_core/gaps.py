"""The one warning for a fit that missing regressors have left with much less data."""

from collections.abc import Sequence

from .._panel.labels import name_some
from .._support.warn import warn

_TOLERATED_SHARE = 0.1


def warn_lost_targets(
    n_lost: int, n_observed: int, at_fault: Sequence[str], way_out: str | None = None
) -> None:
    """Warn if more than a tenth of the observed targets were left out for a missing regressor.

    ``at_fault`` names the series and covariates with gaps, worst first. The opening periods, which
    have no lags in any panel, count as neither lost nor observed.
    """
    if n_lost <= _TOLERATED_SHARE * n_observed:
        return
    if way_out is None:
        way_out = (
            "missing_lags='fill' keeps the rows whose lags are missing; fill in or leave out a "
            "covariate with gaps."
        )
    warn(
        f"{n_lost:,} of {n_observed:,} observed values ({n_lost / n_observed:.0%}) were left out "
        f"of the fit for a missing regressor. The gaps are in {name_some(at_fault)}. {way_out}"
    )
