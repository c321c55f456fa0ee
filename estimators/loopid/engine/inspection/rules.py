"""The words in which the checks are written."""

from typing import Any

import numpy as np

from loopid.errors import StateError


def require(holds: Any, what: str) -> None:
    """Raise StateError, naming `what`, unless every entry of `holds` is true."""
    if not np.all(holds):
        raise StateError(f"the state is damaged: {what} is out of range")


def between(values: Any, low: float, high: float) -> Any:
    """Where the values are within these bounds, which NaN never is."""
    values = _doubles(values)
    return (low <= values) & (values <= high)


def missing_or_within(values: Any, size: float) -> Any:
    """Where the values are NaN, or no larger than `size`."""
    return ~(np.abs(_doubles(values)) > size)


def _doubles(values: Any) -> Any:
    with np.errstate(invalid="ignore"):  # which the cast of a signalling NaN would raise
        return np.asarray(values, float)
