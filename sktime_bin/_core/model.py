"""What the probability models share beyond the base: simulation, seeds, workers and warnings."""

from collections.abc import Sequence
from typing import Any

from .._panel.labels import name_some
from .._panel.query import Query
from .._support.limits import check_cells
from .._support.options import check_integer, seed_from
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import AliasedColumnWarning
from .estimator import PanelEstimator

_TOLERATED_SHARE = 0.1


class PanelModel(PanelEstimator):
    """A panel estimator with a probability model, workers and a seed."""

    n_jobs: int | None
    verbose: bool | int
    random_state: Any

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        """Return paths with axes ``(path, period, ...)``."""
        raise NotImplementedError

    def simulate(
        self,
        n_periods: int,
        *,
        n_paths: int | None = None,
        covariates: Any = None,
        random_state: Any = None,
        labelled: bool = False,
    ) -> Any:
        """Draw paths that continue from the end of the history.

        Parameters
        ----------
        n_periods : int
        n_paths : int, optional
            If given, the result has a leading axis of paths.
        covariates : array-like, optional
            For each future period, the covariate part of the ``X`` row that would predict it.
        random_state : int, Generator or RandomState, optional
            Defaults to the estimator's own, so repeated calls then give the same paths.
        labelled : bool, default=False
            Return a DataArray with dates, labels and a ``path`` axis.

        Returns
        -------
        ndarray of shape ([n_paths,] n_periods, ...)
        """
        query = self._reader().future(n_periods, covariates, "n_periods")
        count = 1 if n_paths is None else check_integer("n_paths", n_paths, 1)
        check_cells(n_paths=count, n_periods=n_periods, series=query.timeline.values[0].size)
        paths = self._simulate(query, count, self._seed(random_state))
        before = None if n_paths is None else {"path": range(count)}
        return query.output(paths, labelled, before=before)

    def _seed(self, random_state: Any = None) -> int:
        return seed_from(self.random_state if random_state is None else random_state)

    def _workers(self) -> Workers:
        return Workers.checked(self.n_jobs, self.verbose)


def warn_aliased(names: list[str]) -> None:
    """Name the regressors that were dropped, if any."""
    if names:
        warn(
            "Dropped as constant or as a combination of earlier regressors, with a coefficient "
            f"of 0: {name_some(names)}.",
            AliasedColumnWarning,
        )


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
