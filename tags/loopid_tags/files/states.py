"""Words that stand for the position of a switch, or for a controller's mode."""

import math

from loopid_tags.series import read_mode, read_value

_ON = "on true yes open opened running run active enabled high ein an wahr vrai marche вкл 开"
_OFF = "off false no closed close stopped stop inactive disabled low aus falsch faux arrêt выкл 关"
_SWITCH = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)


def read_state(word: str, *, mode: bool = False) -> float:
    """1, 0 or NaN. As a `mode`, `open` may well mean an open loop, so only plain words count."""
    return read_mode(word) if mode else _SWITCH.get(word.lower(), read_value(word))


def is_state(word: str) -> bool:
    return word.isalpha() and not math.isnan(read_state(word))
