"""What ``make_xy`` knew about the covariates, carried in the attributes of a labelled ``X``."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Array
from .labels import Labelled

_DESCRIPTION = "make_xy"
_LATEST = "make_xy_latest"


class CovariateMetadata(NamedTuple):
    """Saved as text and a vector, so that ``X`` can still be written to netCDF."""

    timing: dict[str, str]  # By covariate: "past", "known" or "constant".
    factors: dict[str, list[str]]  # The levels behind dummies, the base level first.
    # The covariates of the panel's last period, which no row of X holds; NaN unless "past".
    latest: Array | None = None
    fingerprint: str = ""  # Of the X that latest belongs to.

    @classmethod
    def of(cls, X: Labelled) -> "CovariateMetadata | None":
        if _DESCRIPTION not in X.attrs:
            return None
        return cls(latest=X.attrs.get(_LATEST), **json.loads(X.attrs[_DESCRIPTION]))

    def attached(self, X: Labelled) -> Labelled:
        description: dict[str, Any] = {"timing": self.timing, "factors": self.factors}
        attrs = dict(without_metadata(X).attrs)
        if self.latest is not None:
            description["fingerprint"] = _fingerprint(X)
            attrs[_LATEST] = self.latest.ravel()
        attrs[_DESCRIPTION] = json.dumps(description)
        return X._replace(attrs=attrs)

    def timing_of(self, names: list[Any]) -> tuple[str, ...] | None:
        if not all(str(name) in self.timing for name in names):
            return None
        return tuple(self.timing[str(name)] for name in names)

    def latest_row(self, X: Labelled) -> Labelled | None:
        """Return ``latest`` as one more row of ``X``, unless ``X`` was cut short or reordered."""
        if self.latest is None or self.fingerprint != _fingerprint(X):
            return None
        row = np.full_like(X.values[:1], np.nan)
        latest = np.reshape(self.latest, (*row.shape[:-1], -1))
        row[..., -latest.shape[-1] :] = latest
        return X.rows(slice(-1, None))._replace(values=row)


def without_metadata(X: Labelled) -> Labelled:
    kept = {key: value for key, value in X.attrs.items() if key not in (_DESCRIPTION, _LATEST)}
    return X._replace(attrs=kept)


def _fingerprint(X: Labelled) -> str:
    times = X.labels[0]
    end = len(X.values) if times is None else str(times[-1])
    axes = [None if labels is None else list(map(str, labels)) for labels in X.labels[1:]]
    return hashlib.sha256(repr((end, X.values.shape[1:], axes)).encode()).hexdigest()[:16]
