"""A series shaded by its hidden regime, and the impulse responses of a switching VAR."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._panel.labels import label_text
from .._panel.layout import Layout
from .._support.docstrings import documented
from .._support.typing import Array
from ._canvas import axes, grid_of_axes, legend, line, plottable, titled
from ._models import find_series, fitted_model, observed, series_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart under colour blindness.
_SHADES = ("#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#999999")
_LINES = ("black", "#B2182B", "#2166AC", "#1B7837", "#762A83", "#8C510A")
_DASHES = ("-", "--", ":")
_PANEL = (2.7, 1.9)  # Inches, for each pair of a shock and a response.
_MARGIN = (1.5, 1.2)
_MOST_PANELS = 100


@documented
def plot_regimes(
    model: Any, *, series: Any = None, kind: str = "smoothed", ax: "Axes | None" = None
) -> "Axes":
    """Draw the history of a Markov-switching model, shaded by its most probable regime.

    Parameters
    ----------
    model : fitted Markov-switching estimator, Pipeline or search
        What to draw.
    series : label or pair of labels, optional
        Which series, if the panel has several. Where the outcomes of a unit share a chain, naming
        only the unit draws them all.
    kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
        As in ``regime_probabilities``. Periods without data are not shaded.
    {ax}

    Returns
    -------
    {axes}

    Examples
    --------
    >>> import sktime_bin as sb
    >>> model = sb.MarkovSwitchingAR(lags=4).fit(sb.datasets.load_gnp().data)
    >>> ax = sb.plotting.plot_regimes(model)
    """
    model, fitted = fitted_model(model, "regime_probabilities", "Markov-switching model")
    layout = fitted.layout
    probabilities = model.regime_probabilities(kind=kind)
    n_chain_axes = probabilities.ndim - 2
    cell = _series_or_unit(layout, series, n_chain_axes)
    probabilities = probabilities[(slice(None), *cell[:n_chain_axes])]
    assert fitted.history is not None
    rows = fitted.history.timeline.rows
    times = plottable(fitted.history.labels(np.arange(len(fitted.history))))[rows]
    values = observed(fitted, cell)[rows].reshape(len(rows), -1)

    ax = axes(ax)
    likeliest = np.where(np.isnan(values).all(axis=1), -1, probabilities.argmax(axis=1))
    regimes = range(probabilities.shape[1])
    handles = [_shade(ax, times, likeliest == regime, regime) for regime in regimes]
    labels = [f"regime {regime}" for regime in regimes]
    for position, observations in enumerate(values.T):
        turn, colour = divmod(position, len(_LINES))
        width = 1 if len(times) < 1000 else 0.5
        dashes = _DASHES[turn % len(_DASHES)]
        drawn = line(
            ax, times, observations, color=_LINES[colour], linestyle=dashes, linewidth=width
        )
        if values.shape[1] > 1:
            handles.append(drawn)
            labels.append(label_text(layout.axis_labels(len(cell))[position]))
    ax.margins(x=0)
    legend(ax, handles, labels)
    return titled(ax, f"Most probable regime ({kind})", "", series_name(layout, cell))


def _series_or_unit(layout: Layout, series: Any, n_chain_axes: int) -> tuple[int, ...]:
    if n_chain_axes < len(layout.shape):
        try:
            return find_series(layout, series, n_chain_axes)
        except ValueError:
            pass
    return find_series(layout, series)


def _shade(ax: "Axes", times: Array, shaded: Array, regime: int) -> Any:
    """Fill the height of the axes over the marked periods, halfway to their neighbours."""
    half = np.diff(times) / 2 if len(times) > 1 else times - times
    middles = times[:-1] + half[: len(times) - 1]
    edges = np.concatenate([times[:1] - half[:1], middles, times[-1:] + half[-1:]])
    return ax.fill_between(
        edges,
        0,
        np.append(shaded, False).astype(float),
        transform=ax.get_xaxis_transform(),
        step="post",
        color=_regime_colour(regime),
        alpha=0.35,
        linewidth=0,
    )


def _regime_colour(regime: int) -> str:
    return _SHADES[regime % len(_SHADES)]


@documented
def plot_impulse_response(
    model: Any,
    horizon: int,
    *,
    shock: Any = None,
    response: Any = None,
    unit: Any = None,
    regime: Any = None,
    orthogonal: bool = False,
    cumulative: bool = False,
    level: float = 0.95,
    n_resamples: int | None = 199,
    ax: Any = None,
) -> Any:
    """Draw a VAR's impulse responses, with bootstrap bands.

    Parameters
    ----------
    model : fitted MarkovSwitchingVAR, Pipeline or search
        What to draw.
    horizon : int
        The last step after the shock.
    shock, response : label or list of labels, optional
        The outcomes for the columns and for the rows of panels. By default, all.
    unit : label, optional
        Needed if the panel has several units with parameters of their own.
    regime : int, None or list of them, optional
        A line for each: within that regime, or for None averaged over the chain.
    orthogonal, cumulative : bool, default=False
        As in :meth:`~sktime_bin.MarkovSwitchingVAR.impulse_response`.
    {level}
    n_resamples : int or None, default=199
        As in :meth:`~sktime_bin.MarkovSwitchingVAR.impulse_response_bands`. There are no bands with
        None, nor for a model without training data.
    ax : Axes or array of Axes, optional
        One for each panel. By default, a new figure.

    Returns
    -------
    Axes, or ndarray of Axes of shape (n_responses, n_shocks)
        The first for a single panel.

    Examples
    --------
    >>> import sktime_bin as sb
    >>> economy = sb.datasets.load_fedfunds().frame.dropna().set_index("quarter")
    >>> model = sb.MarkovSwitchingVAR(1, lags=2).fit(economy)
    >>> sb.plotting.plot_impulse_response(model, 12, shock="fedfunds", n_resamples=19).shape
    (3, 1)
    """
    model, fitted = fitted_model(model, "impulse_response", "MarkovSwitchingVAR")
    layout = fitted.layout
    n_axes = layout.n_unit_axes
    units = layout.axis_labels(0) if n_axes else [None]
    any_unit = unit is None and (fitted.options["pooled"] or len(units) == 1)
    if not any_unit and unit not in units:
        raise ValueError(f"unit={unit!r} is not in the panel; name one, such as {units[-1]!r}.")
    position = 0 if any_unit else units.index(unit)
    outcomes = layout.axis_labels(n_axes) if len(layout.shape) > n_axes else ["y"]
    rows = _positions("response", response, outcomes)
    columns = _positions("shock", shock, outcomes)
    if len(rows) * len(columns) > _MOST_PANELS:
        raise ValueError(
            f"{len(rows)} by {len(columns)} panels are too many: name a shock or a response."
        )
    regimes = list(regime) if isinstance(regime, list | tuple | range | np.ndarray) else [regime]
    if not regimes:
        raise ValueError("regime is empty: name one, or None for the average over the chain.")
    has_bands = n_resamples is not None and fitted.has_training_data
    curves = []  # For each regime: the response, then any bands, as (curve, step, response, shock).
    for shown in regimes:
        how = {"regime": shown, "orthogonal": orthogonal, "cumulative": cumulative}
        found = [model.impulse_response(horizon, **how)]
        if has_bands:
            found.extend(
                model.impulse_response_bands(horizon, level=level, n_resamples=n_resamples, **how)
            )
        curves.append(np.array(found)[:, :, position] if n_axes else np.array(found))

    grid = _grid(ax, len(rows), len(columns))
    for (i, j), panel in np.ndenumerate(grid):
        handles = [
            _draw(panel, found[..., rows[i], columns[j]], shown)
            for shown, found in zip(regimes, curves, strict=True)
        ]
        panel.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        title = f"Shock to {label_text(outcomes[columns[j]])}"
        if not any_unit:
            title += f" ({label_text(unit)})"
        y_label = label_text(outcomes[rows[i]])
        if cumulative:
            y_label += ", cumulative"
        # Only the panels at the grid's edges carry text.
        titled(
            panel,
            title if i == 0 else "",
            "periods after the shock" if i == len(rows) - 1 else "",
            y_label if j == 0 else "",
        )
        panel.title.set_fontsize("medium")
    labels = ["over the chain" if shown is None else f"regime {shown}" for shown in regimes]
    if has_bands:
        labels = [f"{label}, {100 * level:g}% band" for label in labels]
    legend(grid[0, -1], handles, labels)
    return grid[0, 0] if grid.size == 1 else grid


def _positions(name: str, wanted: Any, outcomes: list[Any]) -> list[int]:
    if wanted is None:
        return list(range(len(outcomes)))
    labels = wanted if isinstance(wanted, list) else [wanted]
    if not labels or any(label not in outcomes for label in labels):
        raise ValueError(f"{name}={wanted!r} must name outcomes, such as {outcomes[-1]!r}.")
    return [outcomes.index(label) for label in labels]


def _grid(ax: Any, n_rows: int, n_columns: int) -> Array:
    if ax is not None and np.size(ax) != n_rows * n_columns:
        raise ValueError(
            f"ax has {np.size(ax)} axes, but {n_rows} responses to {n_columns} shocks need one "
            "each. Name the shock and the response, or pass more."
        )
    size = _MARGIN[0] + _PANEL[0] * n_columns, _MARGIN[1] + _PANEL[1] * n_rows
    return grid_of_axes(ax, (n_rows, n_columns), size, sharex=True)


def _draw(ax: "Axes", curves: Array, regime: int | None) -> Any:
    """Draw a response and any bands, in the colour that ``plot_regimes`` gives the regime."""
    colour = "black" if regime is None else _regime_colour(regime)
    steps = np.arange(float(curves.shape[1]))
    if len(curves) > 1:
        ax.fill_between(steps, curves[1], curves[2], color=colour, alpha=0.2, linewidth=0)
    ax.margins(x=0)
    return line(ax, steps, curves[0], color=colour, linewidth=1.5)
