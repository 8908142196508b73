"""The regressors of ``season``: sines and cosines of each period's place in the calendar.

    sin(2π j place / season),  cos(2π j place / season),   j = 1, 2

These *waves* are known in advance, so they join the timeline as its first covariates. A period's
*place* counts from the first period of the history. Without dates, each segment starts from 0.
"""

import numpy as np

from .._panel.history import History
from .._panel.query import Query
from .._panel.timeline import Timeline
from .._support.typing import Array
from .._support.warn import warn
from ..exceptions import DataWarning

_WAVES = {"sin1": (np.sin, 1), "cos1": (np.cos, 1), "sin2": (np.sin, 2), "cos2": (np.cos, 2)}


def wave_names(season: float | None) -> list[str]:
    """Name the waves that a cycle of this length can tell apart.

    A wave of order j needs more than 2j periods a cycle. With exactly 2j, its sine is always 0.
    """
    if season is None:
        return []
    return [
        name
        for name, (wave, order) in _WAVES.items()
        if 2 * order < season or (2 * order == season and wave is np.cos)
    ]


def training_timeline(training: Timeline, history: History, season: float | None) -> Timeline:
    """Add the season's waves to the training periods, which are the first of the history."""
    if season is None:
        return training
    places = training.age
    if history.times is not None and history.calendar is not None:
        places = _places_of(history.times, history)[: len(places)]
    return _with_waves(training, places, season)


def warn_of_lost_phase(history: History) -> None:
    """Warn if the training data have breaks, and no dates to count their lengths by."""
    if history.calendar is None and history.timeline.first[1:].any():
        message = (
            "The rows have breaks but no dates, so the season starts again after each break. "
            "Label the periods with dates or numbers, or leave the missing ones in as NaN."
        )
        warn(message, DataWarning)


def query_timeline(
    query: Query, history: History | None, season: float | None, first_place: int = 0
) -> Timeline:
    """Return the timeline of a query, which holds whole segments, with the season's waves."""
    if season is None:
        return query.timeline
    places = query.timeline.age
    if history is not None and history.calendar is not None:
        times = history.clock.read(query.times())
        if times is not None and history.dated_like(times):
            # Only the query's rows have dates. Any other period counts back from the next row.
            periods = np.arange(len(places))
            next_row = np.searchsorted(query.rows[:-1], periods)
            places = (_places_of(times, history) - query.rows)[next_row] + periods
    return _with_waves(query.timeline, first_place + places, season)


def _with_waves(timeline: Timeline, places: Array, season: float) -> Timeline:
    """Return the timeline with the waves before its covariates."""
    angle = 2 * np.pi * (places % season) / season
    chosen = [_WAVES[name] for name in wave_names(season)]
    waves = np.column_stack([wave(order * angle) for wave, order in chosen])
    shape = (*timeline.covariates.shape[:3], waves.shape[1])
    columns = [np.broadcast_to(waves[:, None, None], shape), timeline.covariates]
    return timeline._replace(covariates=np.concatenate(columns, axis=-1))


def _places_of(times: Array, history: History) -> Array:
    """Count the calendar's periods from the start of the history, whether or not they have rows."""
    assert history.times is not None and history.calendar is not None
    times = np.append(history.times[:1], times)
    if history.clock.observed:
        rank = np.searchsorted(np.union1d(history.times, times), times)
        return np.asarray(rank[1:] - rank[0])
    earliest = np.sort(times)[:1]
    count = history.calendar.distance(earliest, times) / history.calendar.step
    return np.asarray(np.round(count[1:] - count[0]))
