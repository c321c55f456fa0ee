"""Counts of what comes through the gate."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Traffic:
    """Keyed by route templates and statuses, never by a client's own text."""

    requests: Counter[tuple[str, str, int]] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=dict)
    refusals: Counter[int] = field(default_factory=Counter)
    sockets: int = 0
    body_bytes: int = 0  # of the bodies still arriving
