"""The events of one tag."""

import math
import re
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from loopid.arrays import Floats

_AUTOMATIC = ("auto", "aut", "automatic", "cas", "cascade", "casc", "rcas", "remote", "true", "on")
_MANUAL = ("man", "manual", "iman", "rout", "lo", "oos", "track", "tracking", "false", "off")
_WORDS = dict.fromkeys(_AUTOMATIC, 1.0) | dict.fromkeys(_MANUAL, 0.0)
# These are modes only when they stand alone: `Scan Off` is a fault, and `Remote I/O` no mode.
_ONLY_ALONE = {"true", "false", "on", "off", "lo", "remote", "override"}
# Words that are read only in a mode's tag. In any other, `O/S` is a fault and not a 0. PRD is
# Yokogawa's primary direct, which bypasses the controller, and BCAS Honeywell's backup cascade.
_MODES = _WORDS | {"bcas": 1.0}
_MODES |= dict.fromkeys(("trk", "prd", "hand", "override", "init", "initializing"), 0.0)
_MANUAL_PHRASE = re.compile(r"\b(o/s|out of serv(ice)?|local override|remote out(put)?)\b")
_ON = "on true yes running run active enabled ein an wahr vrai marche вкл 开"
_OFF = "off false no stopped stop inactive disabled aus falsch faux arrêt выкл 关"
ON_OR_OFF = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)
# `Shutdown` and `Offline` are left out: historians write them when they themselves are down.
_RUNNING = ON_OR_OFF | dict.fromkeys(("started", "operating", "in service", "up"), 1.0)
_RUNNING |= dict.fromkeys(("not running", "down", "idle", "standby", "trip", "tripped"), 0.0)


class Silence(StrEnum):
    """What it means that a source reports nothing for a loop."""

    # The source has just shown that it is alive, and it reports every change.
    UNCHANGED = "unchanged"
    # It reports every change and its own end, but the end may come late. So a value is held only
    # up to the loop's next event.
    PROVISIONAL = "provisional"
    # The sender may be dead, as behind a broker. Only the measurement's own events are evidence.
    UNKNOWN = "unknown"


class Series(NamedTuple):
    """Times in seconds since 1970, and values, in any order. NaN is an event of bad quality.

    `interpolate` is what the source knows of the tag: that straight lines join its events.
    """

    tag: str
    t: Floats
    value: Floats
    interpolate: bool = False

    @classmethod
    def single(cls, tag: str, t: float, value: float) -> "Series":
        return cls(tag, np.array([t], float), np.array([value], float))


class Polled(Series):
    """Events of a tag that is sent at every poll, changed or not, so that silence is a fault."""


def read_value(value: object) -> float:
    """A number from what a source holds. A controller's mode is 1 or 0; other text is NaN."""
    if isinstance(value, str) and value.strip().lower() in _WORDS:
        return _WORDS[value.strip().lower()]
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def read_mode(
    value: object, auto_values: Sequence[float] | None = None, number: object = None
) -> float:
    """A controller's mode, as a number that is in `auto_values`, or else not 0, if automatic.

    `number` is that of a named state, where the source gives both. With `auto_values` it decides.

    Example:
        >>> read_mode("Manual Lock", number=3), read_mode("CAS", [16, 32], number=32)
        (0.0, 32.0)
        >>> read_mode("Auto", [16, 32])
        16.0
    """
    if auto_values is not None and number is not None:
        return read_value(number)
    is_auto = _mode_in_words(value) if isinstance(value, str) else None
    if is_auto is None:
        return read_value(value if number is None else number)
    if not auto_values:
        return float(is_auto)
    return float(auto_values[0] if is_auto else min(0, min(auto_values) - 1))


def read_running(value: object, number: object = None) -> float:
    """Whether a unit is running: 0 if not. `number` decides for a state whose name is unknown.

    Example:
        >>> read_running("Stopped", number=2), read_running("1"), read_running("Auto")
        (0.0, 1.0, nan)
    """
    word = value.strip().lower().replace("_", " ") if isinstance(value, str) else None
    if word in _RUNNING:
        return _RUNNING[word]
    if number is not None:
        return read_value(number)
    return math.nan if word in _WORDS else read_value(value)


def is_unknown(value: object, read: Callable[[object], float]) -> bool:
    """Whether it is a name that `read_mode` or `read_running` does not know."""
    return isinstance(value, str) and bool(value.strip()) and math.isnan(read(value))


def as_flags(states: Floats, true_values: Sequence[float] | None = None) -> Floats:
    """1 for a state in `true_values`, or else for any but 0. A missing one stays missing."""
    is_true = states != 0 if true_values is None else np.isin(states, true_values)
    return np.where(np.isnan(states), np.nan, is_true)


def _mode_in_words(text: str) -> bool | None:
    """Manual wins, since a `Cascade Tracking` controller is not controlling."""
    if (whole := _MODES.get(text.strip().lower())) is not None:
        return bool(whole)
    text = _MANUAL_PHRASE.sub("manual", re.sub("(?<=[a-z])(?=[A-Z])|[_-]", " ", text).lower())
    words = set(re.findall("[a-z]+", text))
    meanings = {_MODES[word] for word in (words & _MODES.keys()) - _ONLY_ALONE}
    if not meanings:
        return None
    return bool(min(meanings)) != bool(words & {"not", "no", "non"})
