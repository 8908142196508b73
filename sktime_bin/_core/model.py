"""What the probability models share beyond the base: paths, residuals, uncertain parameters."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from .._panel.future import StoredCovariates
from .._panel.history import History
from .._panel.labels import name_some
from .._panel.layout import Layout
from .._panel.query import Origins, Query
from .._paths.interval import central_interval, n_draws_for
from .._paths.request import Columns, ForecastRequest
from .._support.docstrings import documented
from .._support.limits import check_cells
from .._support.options import check_choice, check_flag, check_integer, seed_from
from .._support.parallel import Workers
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import AliasedColumnWarning
from .estimator import PanelEstimator
from .state import State

_TOLERATED_SHARE = 0.1


@documented
class PanelModel(PanelEstimator):
    """A panel estimator with a probability model, workers and a seed.

    With ``parameter_uncertainty``, a fit stores ``_draws_``: plausible ``values`` of the
    parameters, with the ``estimates`` that they came from.
    """

    parameter_uncertainty: bool
    n_jobs: int | None
    verbose: bool | int
    random_state: Any
    _draws_: dict[str, Any] | None = None

    # Each model supplies these.

    def _simulate(self, query: Query, n_paths: int, seed: int) -> Array:
        """Return paths with axes ``(path, period, ...)``."""
        raise NotImplementedError

    def _residuals(self, query: Query, kind: str, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _estimates(self) -> Array:
        """Return what ``_draw_parameters`` varies, as the attributes now have it."""
        raise NotImplementedError

    def _draw_parameters(self, count: int, seed: int) -> Array:
        """Return values that are plausible given the training data, as ``(draw, *estimates)``."""
        raise NotImplementedError

    def _points_at(
        self, draws: Array, origins: Origins, request: ForecastRequest
    ) -> Iterator[Array]:
        """Yield the point forecasts that each draw would give if it were the truth."""
        raise NotImplementedError

    # A model may replace this.

    def _n_draws(self) -> int:
        """Return how many draws of the parameters stand behind a predictive distribution."""
        return 48

    # The public interface.

    def residuals(self, kind: str = "standardized", *, labelled: bool = False) -> Any:
        """Return the one-step errors over the history.

        Parameters
        ----------
        kind : {"standardized", "raw", "quantile"}, default="standardized"
            ``"raw"`` is the outcome less what ``predict`` gives. ``"standardized"`` is its distance
            from the predictive mean, in predictive standard deviations. ``"quantile"`` is ``Φ⁻¹``
            of the predictive distribution function, drawn at random within a point mass such as a
            zero weight or an absence. Under a true model those are standard normal, and
            independent over time.
        {labelled}

        Returns
        -------
        ndarray of shape (n_periods - 1, ...)
            Like ``y``, it starts at the panel's second period. It is NaN where the outcome is
            missing, and in the first periods, which lack their lags.

        Examples
        --------
        >>> import numpy as np
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> scores = model.residuals("quantile")
        >>> scores.shape, round(float(np.nanstd(scores)), 1)
        ((134,), 1.0)
        """
        check_choice("kind", kind, ("standardized", "raw", "quantile"))
        reader = self._reader()
        if reader.history is None:
            raise ValueError("residuals needs data, but from_params built this model: update it.")
        query = reader.past()
        rng = np.random.default_rng([self._seed(), *b"residuals"])
        return query.output(self._residuals(query, kind, rng), labelled)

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
            The length of a path.
        n_paths : int, optional
            If given, the result has a leading axis of paths.
        {covariates}
        random_state : int, Generator or RandomState, optional
            Defaults to the estimator's own, so repeated calls then give the same paths.
        {labelled}

        Returns
        -------
        ndarray of shape ([n_paths,] n_periods, ...)
            Along a path, the series move together as they did in training.

        Examples
        --------
        >>> import sktime_bin as sb
        >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
        >>> paths = model.simulate(4, n_paths=10_000)
        >>> round(float((paths < 0).any(axis=1).mean()), 1)  # A fall within a year.
        0.4
        """
        query = self._reader().future(n_periods, covariates, "n_periods")
        count = 1 if n_paths is None else check_integer("n_paths", n_paths, 1)
        check_cells(n_paths=count, n_periods=n_periods, series=query.timeline.values[0].size)
        paths = self._simulate(query, count, self._seed(random_state))
        before = None if n_paths is None else {"path": range(count)}
        return query.output(paths, labelled, before=before)

    # What the models and the view use.

    def _commit(
        self,
        layout: Layout,
        state: State,
        history: History | None = None,
        stored: StoredCovariates | None = None,
    ) -> Self:
        """Store the fitted state, with draws of the parameters if there are training data."""
        if check_flag("parameter_uncertainty", self.parameter_uncertainty) and history is not None:
            draft = PanelEstimator._commit(copy.copy(self), layout, state, history, stored)
            values = draft._draw_parameters(draft._n_draws(), self._seed())
            state = state | {"_draws_": {"estimates": draft._estimates(), "values": values}}
        return super()._commit(layout, state, history, stored)

    def _parameter_draws(self) -> Array | None:
        """Return the draws to average over, if any."""
        if self._draws_ is None:
            return None
        if not np.allclose(self._estimates(), self._draws_["estimates"], rtol=1e-12, atol=0):
            raise ValueError(
                "The attributes were changed after a fit with parameter_uncertainty=True, whose "
                "draws belong to the estimates. For values of your own, use from_params."
            )
        return np.asarray(self._draws_["values"])

    def _confidence(self, origins: Origins, request: ForecastRequest) -> Columns:
        self._reader().training("confidence")
        assert request.confidence is not None
        count = n_draws_for(request.confidence)
        check_cells(draws=count, parameters=self._estimates().size)
        points = self._points_at(
            self._draw_parameters(count, self._seed()), origins, request.points()
        )
        return central_interval(points, count, request.confidence)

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


def advice_for_gaps(drops_lags: bool) -> str:
    """Say how to keep the rows that a fit left out, given whether some had a missing lag."""
    if drops_lags:
        return "missing_lags='fill' keeps the rows whose lags are missing."
    return "Fill in or leave out a covariate with gaps."


def warn_lost_targets(n_lost: int, n_observed: int, at_fault: Sequence[str], way_out: str) -> None:
    """Warn if more than a tenth of the observed targets were left out for a missing regressor.

    ``at_fault`` names the series and covariates with gaps, worst first. The opening periods, which
    have no lags in any panel, count as neither lost nor observed.
    """
    if n_lost <= _TOLERATED_SHARE * n_observed:
        return
    warn(
        f"{n_lost:,} of {n_observed:,} observed values ({n_lost / n_observed:.0%}) were left out "
        f"of the fit for a missing regressor. The gaps are in {name_some(at_fault)}. {way_out}"
    )
