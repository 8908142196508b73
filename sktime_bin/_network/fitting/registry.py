"""The loss that each value of ``method`` stands for."""

from ..regressors.network import Network
from .lad import LADLoss
from .least_squares import OLSLoss, SeparateOLSLoss, TruncatedOLSLoss
from .loss import NetworkLoss
from .tobit import TobitLoss

_LOSSES: dict[str, type[NetworkLoss]] = {
    "lad": LADLoss,
    "mle": TobitLoss,
    "ols": OLSLoss,
    "truncated_ols": TruncatedOLSLoss,
    "separate_ols": SeparateOLSLoss,
}


def loss_for(network: Network) -> NetworkLoss:
    return _LOSSES[network.method](network)
