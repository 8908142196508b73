"""The one line that tells a user why a first fit is slow."""

import logging

KEPT = "Later runs load it from disk; sktime_bin.precompile() does it all ahead."
NO_FOLDER = "No cache folder is writable, so every process will; set NUMBA_CACHE_DIR to one."
NO_SOURCE = (
    "Its source is in an archive or has changed since the import, so nothing is cached. Every "
    "process will compile until it runs from unchanged, unpacked files."
)
OTHER_NUMBA = (
    "It does not know the disk cache of this version of numba, so every process will; upgrade "
    "sktime_bin, or install an earlier numba."
)

_LOGGER = logging.getLogger("sktime_bin")
_announced = False


def announce(outlook: str) -> None:
    """Say once what the wait is for. Unless logging is configured, this goes to stderr."""
    global _announced
    if _announced:
        return
    _announced = True
    _LOGGER.warning(
        "sktime_bin is compiling its numerical code for this machine, which takes up to about "
        "20 seconds for each kind of model. %s",
        outlook,
    )
