"""Transforming the covariates in ``X`` while its outcomes pass through."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from ._core.state import State, input_state, layout_in, with_plain_labels, with_restored_labels
from ._panel.future import StoredCovariates
from ._panel.labels import Labelled, is_xarray, read_timed
from ._panel.layout import Layout
from ._panel.metadata import CovariateMetadata, without_metadata
from ._panel.pairs import feature_labels

__all__ = ["CovariateTransformer"]


class CovariateTransformer(TransformerMixin, BaseEstimator):
    """Apply a 2-D scikit-learn transformer to the covariates of ``X`` alone.

    The outcomes in ``X`` must stay equal to ``y``, so an ordinary transformer cannot precede a
    panel estimator. This one sees a row for each period and unit, and a column for each covariate,
    named if ``X`` has labels. It may change the number of columns.

    Parameters
    ----------
    transformer : scikit-learn transformer
        Such as ``StandardScaler()`` or ``OneHotEncoder(drop="first")``.

    Attributes
    ----------
    transformer_ : estimator or None
        The fitted clone; None if there were no covariates.

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sktime_bin import make_xy
    >>> from sktime_bin.preprocessing import CovariateTransformer
    >>> X, y = make_xy([5.0, 6.0, 7.0], past=[10, 30, 0])
    >>> CovariateTransformer(StandardScaler()).fit_transform(X, y).tolist()
    [[5.0, -1.0], [6.0, 1.0]]
    """

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the transformer to the covariates.

        Parameters
        ----------
        X : array-like of shape (n_periods, ..., n_outcomes + n_covariates)
            From :func:`~sktime_bin.make_xy`.
        y : array-like of shape (n_periods, ...), optional
            Its shape tells outcomes from covariates. None means that ``X`` is a panel without any.

        Returns
        -------
        self
            The fitted transformer.

        Examples
        --------
        >>> from sklearn.preprocessing import StandardScaler
        >>> from sktime_bin import make_xy
        >>> from sktime_bin.preprocessing import CovariateTransformer
        >>> X, y = make_xy([5.0, 6.0, 7.0], past=[10, 30, 0])
        >>> CovariateTransformer(StandardScaler()).fit(X, y).transformer_.mean_.tolist()
        [20.0]
        """
        known = read_timed(X, "X")
        layout = Layout.of(known, known if y is None else read_timed(y, "y"))
        fitted = None
        if layout.n_covariates:
            fitted = clone(self.transformer).fit(_covariate_table(layout.align_x(known), layout))
        stored = StoredCovariates.of(known, layout)
        self.transformer_ = fitted
        self.__dict__.update(input_state(layout, stored))
        return self

    def set_output(self, *, transform: Any = None) -> Self:
        """Choose the container that the wrapped transformer returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            Passed to the transformer. ``X`` itself stays an array.

        Returns
        -------
        self
            This transformer.
        """
        if hasattr(self.transformer, "set_output"):
            self.transformer.set_output(transform=transform)
        return self

    def transform(self, X: Any) -> Any:
        """Return ``X`` with its covariates transformed.

        Parameters
        ----------
        X : array-like of shape (n_periods, ..., n_outcomes + n_covariates)
            From :func:`~sktime_bin.make_xy`.

        Returns
        -------
        ndarray of shape (n_periods, ..., n_outcomes + n_transformed)
            A DataArray if ``X`` has labels.

        Examples
        --------
        >>> from sklearn.preprocessing import OneHotEncoder
        >>> from sktime_bin import make_xy
        >>> from sktime_bin.preprocessing import CovariateTransformer
        >>> X, y = make_xy([5.0, 6.0, 7.0], known=[0, 1, 2])
        >>> CovariateTransformer(OneHotEncoder()).fit(X, y).transform(X).tolist()
        [[5.0, 1.0, 0.0], [6.0, 0.0, 1.0]]
        """
        check_is_fitted(self)
        layout = layout_in(self.__dict__)
        if self.transformer_ is None:
            return X
        known = read_timed(X, "X")
        layout = layout.with_series_of(known, range(len(layout.shape)))
        known = layout.align_x(known)
        table = self.transformer_.transform(_covariate_table(known, layout))
        table = np.asarray(table.toarray() if hasattr(table, "toarray") else table, dtype=float)
        table = table.reshape(*known.values.shape[:-1], -1)
        values = np.concatenate([known.values[..., : -layout.n_covariates], table], axis=-1)
        if not (known.has_labels or is_xarray(X)):
            return values
        result = without_metadata(known)._replace(values=values, labels=(*known.labels[:-1], None))
        if layout.features is None:
            return result.to_xarray()
        outcomes = layout.features[: -layout.n_covariates]
        features = feature_labels(outcomes, self._names_out(layout, table.shape[-1]))
        result = result._replace(labels=(*known.labels[:-1], features))
        # The transformer may mix its columns, so they keep a timing only if they all have one.
        if layout.timing is not None and len(set(layout.timing)) == 1:
            timing = {str(name): layout.timing[0] for name in features[len(outcomes) :]}
            result = CovariateMetadata(timing, {}).attached(result)
        return result.to_xarray()

    def __getstate__(self) -> State:
        return with_plain_labels(super().__getstate__())

    def __setstate__(self, state: State) -> None:
        super().__setstate__(with_restored_labels(state))

    def _names_out(self, layout: Layout, width: int) -> list[Any]:
        try:
            return list(self.transformer_.get_feature_names_out())  # type: ignore[union-attr]
        except AttributeError:
            return layout.covariate_names if width == layout.n_covariates else [None] * width


def _covariate_table(X: Labelled, layout: Layout) -> Any:
    table = X.values[..., -layout.n_covariates :].reshape(-1, layout.n_covariates).copy()
    if layout.features is None:
        return table
    return pd.DataFrame(table, columns=[str(name) for name in layout.covariate_names])
