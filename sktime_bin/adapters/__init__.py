"""Our estimators under the interfaces of other libraries, each imported only when it is used."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._sktime import SktimeForecaster

__all__ = ["SktimeForecaster"]


def __getattr__(name: str) -> Any:
    if name != "SktimeForecaster":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        import sktime  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "SktimeForecaster needs sktime: install it, or the 'sktime' extra of sktime_bin."
        ) from error
    from ._sktime import SktimeForecaster

    return SktimeForecaster
