"""Words that stand for the position of a switch."""

import math

from loopid_tags.series import ON_OR_OFF, read_value

_SWITCH = ON_OR_OFF | dict.fromkeys(("open", "opened", "high"), 1.0)
_SWITCH |= dict.fromkeys(("closed", "close", "low"), 0.0)


def read_state(word: str) -> float:
    """1, 0 or NaN."""
    return _SWITCH.get(word.lower(), read_value(word))


def is_state(word: str) -> bool:
    return word.isalpha() and not math.isnan(read_state(word))
