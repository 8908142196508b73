"""The fitted state that all estimators share, as the plain containers that are saved."""

from typing import Any

import numpy as np
import pandas as pd

from .._panel.clock import Clock
from .._panel.future import StoredCovariates
from .._panel.history import ActivePeriods, History
from .._panel.layout import Layout, Selection
from .._panel.timeline import Timeline, fill_missing, observed_mean
from .._support.typing import Array
from .._time.reading import read_stamps
from .._time.stamps import Stamps, as_stamps

State = dict[str, Any]  # Attributes by name, as in an estimator's __dict__.
# What a series adds to a pooled fit.
_CONTRIBUTIONS = ("n_obs_", "loss_", "log_likelihood_", "spurious_log_likelihood_", "aic_", "bic_")
_KIND = "__label__"  # No label is a dict, so this key marks what was converted.


def shared_state(
    layout: Layout, history: History | None, stored: StoredCovariates | None = None
) -> State:
    state = input_state(layout, stored)
    if history is None:
        nothing = dict.fromkeys(("_history_", "_times_", "_spells_", "_training_"))
        return state | nothing | {"_clock_": Clock()._asdict(), "_n_train_": 0}
    return state | {
        "_history_": _saved_timeline(history.timeline),
        "_times_": history.times,
        "_clock_": history.clock._asdict(),
        "_n_train_": history.n_train,
        "_spells_": history.activity and history.activity._asdict(),
        "_training_": history.fitted and _saved_timeline(history.fitted),
    }


def _saved_timeline(timeline: Timeline) -> State:
    """Return a timeline as a dict. ``closed`` is left out, as it follows from the activity."""
    return {name: value for name, value in timeline._asdict().items() if name != "closed"}


def input_state(layout: Layout, stored: StoredCovariates | None) -> State:
    """Return what any step of a pipeline keeps of its input."""
    return {
        "_layout_": layout._asdict(),
        "_remembered_": None if stored is None else stored._asdict(),
    }


def layout_in(state: State) -> Layout:
    return Layout(**state["_layout_"])


def history_in(state: State) -> History | None:
    if state["_history_"] is None:
        return None
    timeline = Timeline(**state["_history_"])
    clock = Clock(**state["_clock_"])
    activity = None if state["_spells_"] is None else ActivePeriods(**state["_spells_"])
    fitted = None if state["_training_"] is None else Timeline(**state["_training_"])
    return History(timeline, state["_times_"], clock, state["_n_train_"], activity, fitted)


def stored_in(state: State) -> StoredCovariates | None:
    saved = state.get("_remembered_")
    return None if saved is None else StoredCovariates(**saved)


def training_means(timeline: Timeline) -> dict[str, Array]:
    """Return the means that replace unknown lags before the data, and missing covariates."""
    covariates = timeline.covariates
    return {
        "values": observed_mean(timeline.values),
        "covariates": (
            np.nan_to_num(observed_mean(covariates))
            if covariates.size
            else np.zeros(covariates.shape[1:])
        ),
    }


def means_with_series(means: dict[str, Array], selection: Selection) -> dict[str, Array]:
    """Return the training means of other series. A new one has the others' covariates."""
    covariates = selection.covariates(means["covariates"])
    for axis in (0, (0, 1)):
        covariates = fill_missing(covariates, observed_mean(covariates, axis))
    return means | {"values": selection.values(means["values"]), "covariates": covariates}


def attributes_at(state: State, shape: tuple[int, ...], source: Array, is_new: Array) -> State:
    """Take the public arrays of a pooled fit, which lead with ``shape``, at flat positions.

    The series that are new, in the flat order of ``source``, had no share in the fit.
    """
    cells = np.unravel_index(source, shape)
    taken = {
        name: value[cells]
        for name, value in state.items()
        if name.endswith("_") and not name.startswith("_") and isinstance(value, np.ndarray)
    }
    for name in taken.keys() & _CONTRIBUTIONS:
        taken[name][is_new.reshape(source.shape) & ~np.isnan(taken[name])] = 0
    return taken


def with_plain_labels(state: State) -> State:
    """Return state as it is saved: labels that are pandas' objects become plain containers."""
    return state | {"_layout_": _to_plain(state["_layout_"])} if "_layout_" in state else state


def with_restored_labels(state: State) -> State:
    return state | {"_layout_": _from_plain(state["_layout_"])} if "_layout_" in state else state


def upgraded(state: State, version: int) -> State:
    """Return the shared state, saved in format ``version``, in the next format."""
    step = {1: _from_format_1, 2: _from_format_2}.get(version)
    return state if step is None else step(state)


def _from_format_1(state: State) -> State:
    """Format 1 kept time labels as they were given, pandas objects among them, and no clock."""
    clock: State = {"name": None, "zone": None, "dayfirst": None, "observed": False}
    times = state["_times_"]
    if times is not None:
        labels = pd.Index(list(times) if times.dtype == object else times, tupleize_cols=False)
        times, clock["zone"] = read_stamps(labels)
        clock["dayfirst"] = Clock.of_labels(labels).options.dayfirst
    clock["x_ahead"] = times is not None and bool(times[0] == times[1])
    return state | {"_times_": times, "_clock_": clock, "_remembered_": None}


def _from_format_2(state: State) -> State:
    """Format 2 kept no activity, no late values, and of the spelling of times only ``dayfirst``."""
    old = dict(state["_clock_"])
    times = state["_times_"]
    clock = Clock() if times is None else Clock.of_stamps(Stamps(times, old["zone"]))
    clock = clock._replace(spelling=(None, old.pop("dayfirst"), None), **old)
    return state | {"_clock_": clock._asdict(), "_spells_": None, "_training_": None}


def _to_plain(item: Any) -> Any:
    """Convert the labels in any nesting of dicts, lists and tuples."""
    if isinstance(item, str | int | float | None):
        return item
    if isinstance(item, dict):
        return {key: _to_plain(value) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(_to_plain, item))
    if item is pd.NaT or item is pd.NA:
        return {_KIND: "missing", "parts": ["NaT" if item is pd.NaT else "NA"]}
    if isinstance(item, pd.Interval):
        return {_KIND: "interval", "parts": _to_plain([item.left, item.right, item.closed])}
    if isinstance(item, pd.Period):
        return {_KIND: "period", "parts": [np.datetime64(item.start_time), item.freqstr]}
    if isinstance(item, pd.Timestamp | pd.Timedelta):
        return {_KIND: "stamp", "parts": list(as_stamps(pd.Index([item])))}
    return item


def _from_plain(item: Any) -> Any:
    if type(item) in (list, tuple):
        return type(item)(map(_from_plain, item))
    if not isinstance(item, dict):
        return item
    if _KIND not in item:
        return {key: _from_plain(value) for key, value in item.items()}
    parts = _from_plain(item["parts"])
    if item[_KIND] == "missing":
        return getattr(pd, parts[0])
    if item[_KIND] == "stamp":
        return Stamps(*parts).to_index()[0]
    return pd.Interval(*parts) if item[_KIND] == "interval" else pd.Period(*parts)
