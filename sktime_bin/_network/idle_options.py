"""The options of CensoredNetworkAR that its other options leave without an effect."""

from .regressors.network import Network


def idle_options(network: Network) -> dict[str, str]:
    """Return, for each option that could not change this model, the reason."""
    method = network.method
    idle = {}
    if not (network.pooled and method == "lad"):
        idle["forgetting"] = "only a fit with pooled=True and method='lad' weighs its periods"
    if not network.season:
        idle["seasonal_lag"] = "it needs a season"
    if not network.peers:
        idle["peer_lags"] = "the model has no peers"
    elif not network.peer_lags:
        idle["peers"] = "the model has no peer_lags"
    if not network.depth:
        idle["missing_lags"] = "the model has no lags"
    if method == "mle":
        idle["hurdle"] = "with method='mle', the link probability and the index always agree"
    else:
        idle["tol"] = "only method='mle' has a tolerance"
    if method != "lad":
        idle["n_init"] = "only method='lad' has several starts"
        if network.coef_bound is not None:  # None also lifts the ceiling.
            idle["coef_bound"] = "only method='lad' bounds its slopes"
    if method not in ("lad", "mle"):
        idle["max_iter"] = "least squares needs no iterations"
    if method not in ("truncated_ols", "separate_ols"):
        idle["threshold"] = "only 'truncated_ols' and 'separate_ols' select their periods"
    elif not (network.lags or (method == "separate_ols" and network.n_peer_terms)):
        idle["threshold"] = "the model has no lags"
    return idle
