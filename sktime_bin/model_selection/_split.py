"""Cross-validation over a window of fixed length that rolls forwards."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._support.options import check_integer
from .._support.saving import public_in
from .._support.typing import Array


@public_in("sktime_bin.model_selection")
class RollingWindowSplit(BaseCrossValidator):
    """Train on ``window`` consecutive rows and test on the ``test_size`` rows after them.

    The first window starts at row 0. Rows at the end that do not fill a test fold are not used.

    Parameters
    ----------
    window : int
        The rows in each training set.
    test_size : int, default=1
        The rows in each test set.
    step : int, optional
        How far the window moves; by default ``test_size``, so that test folds do not overlap.

    Examples
    --------
    >>> from sktime_bin.model_selection import RollingWindowSplit
    >>> [(a.tolist(), b.tolist()) for a, b in RollingWindowSplit(3).split(range(5))]
    [([0, 1, 2], [3]), ([1, 2, 3], [4])]
    """

    def __init__(self, window: int, *, test_size: int = 1, step: int | None = None) -> None:
        self.window = check_integer("window", window, 1)
        self.test_size = check_integer("test_size", test_size, 1)
        self.step = None if step is None else check_integer("step", step, 1)

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the rows to train on and the rows to test on.

        Parameters
        ----------
        X : array-like of shape (n_periods, ...)
            Only its length is read.
        y, groups : array-like, optional
            Ignored.

        Yields
        ------
        train : ndarray of shape (window,)
            The positions of the training rows.
        test : ndarray of shape (test_size,)
            Those of the rows after them.

        Examples
        --------
        >>> from sktime_bin.model_selection import RollingWindowSplit
        >>> train, test = next(RollingWindowSplit(3, test_size=2).split(range(9)))
        >>> train.tolist(), test.tolist()
        ([0, 1, 2], [3, 4])
        """
        for end in self._ends(X):
            yield np.arange(end - self.window, end), np.arange(end, end + self.test_size)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of windows.

        Parameters
        ----------
        X : array-like of shape (n_periods, ...)
            It is needed, for its length.
        y, groups : array-like, optional
            Ignored.

        Returns
        -------
        int
            How many splits :meth:`split` yields.

        Examples
        --------
        >>> from sktime_bin.model_selection import RollingWindowSplit
        >>> RollingWindowSplit(3, test_size=2).get_n_splits(range(9))
        3
        """
        return len(self._ends(X))

    def _ends(self, X: Any) -> range:
        if X is None:
            raise ValueError(
                "RollingWindowSplit needs X: the number of splits depends on its length."
            )
        if len(X) < self.window + self.test_size:
            raise ValueError(
                f"Too few periods: window={self.window} and test_size={self.test_size} need "
                f"{self.window + self.test_size} rows, but X has {len(X)}."
            )
        return range(self.window, len(X) - self.test_size + 1, self.step or self.test_size)
