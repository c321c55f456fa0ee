"""The one reading of quality, for files and live sources. Whatever is not good is missing."""

import re
from collections.abc import Callable
from functools import lru_cache

# Whether a code is good, by the system that gave it. Zero is bad in some and good in others.
SCHEMES: dict[str, Callable[[int], bool]] = {
    "opc": lambda code: code & 0xC0 == 0xC0,
    "opc-ua": lambda code: code & 0xC000_0000 == 0,
    # Its historian keeps the older codes, in which 0 is bad, beside the newer ones from 256 up.
    "ignition": lambda code: 192 <= code & 0xFFFF < 256,
    "wonderware": lambda code: code in (0, 133),
    "wincc": lambda code: code == 1,
    "ip21": lambda code: code in (0, 4),
}
# Codes that give their scheme away: classic OPC's usual good one, the lowest of OPC UA that is not
# good, and Wonderware's for a doubtful and for an initial value.
OPC_GOOD = 192
OPC_UA_UNCERTAIN = 0x4000_0000
WONDERWARE_CODES = {16, 133}

_CODE = re.compile(r"-?\d{1,12}(\.0*)?|0x[0-9a-f]{1,8}", re.I)
# Telegraf ends OPC UA's description with the code: `The operation succeeded. StatusGood (0x0)`.
_DESCRIBED = re.compile(r".*\((0x[0-9a-f]{1,8})\)", re.I | re.S)
_GOOD_WORD = re.compile(
    r"(status)?good.*|g|ok|okay|true|valid|normal|gut|the operation succeeded\.?|", re.I | re.S
)


def quality_code(quality: object) -> int | None:
    """The number that a quality is, or None if it is a word."""
    text = str(quality).strip()
    if not _CODE.fullmatch(text):
        return None
    return int(text, 16) if "x" in text.lower() else int(float(text))


def is_good(quality: object, scheme: str = "opc") -> bool:
    """Whether a word or a code means good. `scheme` is the one of `SCHEMES` that reads codes.

    No quality at all, None or an empty text, is good.

    Example:
        >>> [is_good(q) for q in ("Good_Provisional", "OK (0x0)", 192, "NOK", "Not good", 0)]
        [True, True, True, False, False, False]
        >>> is_good(0, "wonderware")
        True
    """
    return quality is None or _is_good(str(quality).strip(), scheme)


@lru_cache(1024)
def _is_good(text: str, scheme: str) -> bool:
    if (code := quality_code(text)) is not None:
        return SCHEMES[scheme](code)
    if described := _DESCRIBED.fullmatch(text):
        is_denied = re.match(r"bad|uncertain|not?\b|nok", text, re.I)
        return not is_denied and SCHEMES["opc-ua"](int(described[1], 16))
    return bool(_GOOD_WORD.fullmatch(text))


def evident_scheme(name: str, codes: set[int]) -> str | None:
    """The scheme that a column's name or its codes give away, if they do."""
    name = name.lower()
    if "valid" in name:
        return "wincc"
    if OPC_GOOD in codes:
        return "ignition" if any(not 0 <= code < 256 for code in codes) else "opc"
    if codes == {0} or any(code >= OPC_UA_UNCERTAIN for code in codes):
        return "opc-ua"
    if codes & WONDERWARE_CODES:
        return "wonderware"
    return "ip21" if "qstatus" in name else None
