"""Times as users write them."""

from datetime import UTC, datetime

from loopid.errors import InputError

# About 3,000 years. Epoch milliseconds mistaken for seconds lie beyond it.
MAX_TIME = 1e11


def parse_time(value: str | datetime) -> float:
    """Seconds since 1970 from ISO 8601 or a datetime. A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError("t", f"{str(value)[:40]!r} is not an ISO 8601 time") from None


def in_words(seconds: float) -> str:
    """A length of time, in the unit that a person would use."""
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 10)):
        if seconds >= least * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"
