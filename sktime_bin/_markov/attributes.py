"""Parameters as users see them: fitted attributes, the values of ``from_params``, saved formats."""

from typing import Any

import numpy as np

from .._core.state import State
from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from .distributions import DISTRIBUTIONS, Normal
from .emission import Emission
from .parameters import Blocks, Parameter
from .settings import are_probabilities, check_distribution
from .spells import LongRun

# For each block, the option that lets it differ between regimes.
_SWITCHES = {
    "intercept": "switching_level",
    "ar": "switching_ar",
    "covariate": "switching_covariates",
    "scale": "switching_variance",
    "covariance": "switching_variance",
}
# For each block, the option that lets it be other than 0.
_INCLUDES = {"intercept": "fit_intercept", "leverage": "leverage"}


def parameter_attributes(
    emission: Emission, layout: Layout, theta: Array, driver_mean: Array
) -> State:
    """Return the attributes that follow from a row of parameters for each chain."""
    chain = emission.chain
    block = emission.vector.split(theta)
    long_run = LongRun.of_matrices(block["transition"])
    if chain.initial == "stationary":
        block["initial"][...] = long_run.share
    elif chain.initial == "given":
        block["initial"][...] = emission.settings.initial_probabilities
    values = {}
    for parameter in emission.vector.parameters:
        values[parameter.attribute] = block[parameter.name].copy()
        if parameter.fixed is not None:
            values[parameter.attribute][...] = parameter.fixed
    values["transition_covariate_mean_"] = driver_mean
    values["n_regimes_"] = np.full(len(theta), chain.n_regimes)
    public = {name: layout.public(value) for name, value in values.items()}
    return public | long_run_attributes(long_run, layout)


def long_run_attributes(long_run: LongRun, layout: Layout) -> State:
    return {
        "expected_durations_": layout.public(long_run.durations),
        "stationary_distribution_": layout.public(long_run.share),
    }


def read_attribute(model: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return an attribute, which the user may have replaced, if it has this shape."""
    value = np.asarray(getattr(model, name), dtype=float)
    if value.shape != shape:
        raise ValueError(
            f"{name} has shape {value.shape}, but this model needs {shape}. To change a model's "
            "size, build a new one with from_params."
        )
    return value


def read_parameters(model: Any, emission: Emission, layout: Layout) -> Array:
    """Return a row of parameters for each chain, from the model's attributes."""
    block = {
        parameter.name: read_attribute(model, parameter.attribute, layout.shape + parameter.shape)
        for parameter in emission.vector.parameters
        if not parameter.is_absent
    }
    emission.check_values(block)
    return emission.vector.join(block, layout.shape).reshape(-1, emission.vector.size)


def upgraded(state: State, version: int) -> State:
    """Return a model's fitted state, saved in format ``version``, in the next format."""
    spec = dict(state["_spec_"])
    chain_shape = np.shape(state["status_"]) if "status_" in state else None
    if version == 1 and chain_shape is not None:
        state["n_starts_"] = np.full(chain_shape, spec["n_init"])[()]
    if version == 3:
        spec["initial_probabilities"] = spec.pop("initial_law")
        spec["informative_presample"] = spec.pop("informed_opening", False)
        if chain_shape is not None:  # What the search passed over was not kept.
            state["spurious_log_likelihood_"] = np.full(chain_shape, np.nan)[()]
            state["spurious_reason_"] = np.full(chain_shape, "")[()]
        if "df_" in state:
            for shape in Normal.parameters():
                state.setdefault(shape.attribute, np.full(np.shape(state["df_"]), shape.fixed)[()])
    if version == 4:
        state["n_regimes_"] = np.full(
            np.shape(state["transition_matrix_"])[:-2], spec["n_regimes"]
        )[()]
    return state | {"_spec_": spec}


class GivenValues:
    """The values given to ``from_params``, and the constructor options that they imply."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        """``arguments`` are the method's ``locals()``."""
        self.values = dict(arguments)
        self.options: dict[str, Any] = self.values.pop("settings")
        transition = np.asarray(self.values["transition_matrix"], dtype=float)
        shape = transition.shape
        if not 2 <= len(shape) <= 4 or shape[-1] != shape[-2] or not are_probabilities(transition):
            raise ValueError(
                "transition_matrix must be square, with rows of probabilities that sum to 1."
            )
        self.values["transition_matrix"] = transition / transition.sum(axis=-1, keepdims=True)
        if isinstance(self.options.get("n_regimes"), str) and self.options["n_regimes"] == "auto":
            del self.options["n_regimes"]
        self.implies("n_regimes", shape[-1])
        if self.values["initial_distribution"] is None:
            self.values["initial_distribution"] = 1 / shape[-1]
        else:
            self.options["initial"] = "estimated"
        n_covariates, n_drivers = self.width("covariate_coef"), self.width("transition_coef")
        self.n_columns = n_covariates + n_drivers  # The drivers follow the other covariates.
        default = list(range(n_covariates, self.n_columns)) or None
        drivers = self.options.setdefault("transition_covariates", default)
        if (0 if drivers is None else np.size(drivers)) != n_drivers:
            raise ValueError(
                f"transition_covariates={drivers!r}, but transition_coef is for {n_drivers}."
            )
        if "df" in self.values:
            self._implies_distribution()

    def width(self, name: str) -> int:
        """Return the length of a value's last axis; 0 if it was not given."""
        return 0 if self.values[name] is None else np.atleast_1d(self.values[name]).shape[-1]

    def implies(self, option: str, value: Any) -> None:
        """Default an option to what the values imply, and refuse anything else."""
        if self.options.setdefault(option, value) != value:
            raise ValueError(
                f"{option}={self.options[option]!r}, but the values given imply {value!r}."
            )

    def _implies_distribution(self) -> None:
        """Choose the simplest distribution that has every shape parameter that was given.

        The option may name a richer one if its extra parameters have a finite default, as the
        skew has in 0.
        """
        parameters = Normal.parameters()
        given = {
            parameter.name
            for parameter in parameters
            if self.values[parameter.name] is not None
            and np.any(np.asarray(self.values[parameter.name]) != parameter.fixed)
        }
        implied = next(name for name, family in DISTRIBUTIONS.items() if given <= set(family.free))
        name = check_distribution("distribution", self.options.get("distribution", implied))
        self.options["distribution"] = name
        optional = {parameter.name for parameter in parameters if not parameter.is_absent}
        if not given <= set(DISTRIBUTIONS[name].free) <= given | optional:
            self.implies("distribution", implied)

    def blocks(self, parameters: tuple[Parameter, ...], model: Any) -> Blocks:
        """Broadcast the values to common leading axes, and set the options of ``model`` by them."""
        present = [parameter for parameter in parameters if not parameter.is_absent]
        values = [self.values[parameter.attribute[:-1]] for parameter in present]
        leading_shapes = [
            np.shape(value)[: max(0, np.ndim(value) - len(parameter.shape))]
            for parameter, value in zip(present, values, strict=True)
        ]
        panel_shape = max(leading_shapes, key=lambda shape: (len(shape), np.prod(shape)))
        block = {
            parameter.name: self.shaped(parameter.attribute[:-1], panel_shape + parameter.shape)
            for parameter in present
        }
        if not are_probabilities(block["initial"]):
            raise ValueError("initial_distribution must hold probabilities that sum to 1.")
        for name, value in block.items():
            if name in _SWITCHES and hasattr(model, _SWITCHES[name]):
                if np.diff(value, axis=len(panel_shape)).any():
                    self._turn_on(model, _SWITCHES[name], "the values differ between regimes")
            if name in _INCLUDES and hasattr(model, _INCLUDES[name]) and value.any():
                self._turn_on(model, _INCLUDES[name], f"the {name} given is not 0")
        return block

    def shaped(self, name: str, shape: tuple[int, ...]) -> Array:
        value = self.values[name]
        return options.check_parameter(name, 0.0 if value is None else value, shape)

    def _turn_on(self, model: Any, option: str, why: str) -> None:
        """Set an option that the values need, unless the user turned it off."""
        if not self.options.get(option, True):
            raise ValueError(f"{option}=False, but {why}.")
        setattr(model, option, True)
