"""From the fields of a request or a frame to samples for the registry."""

import time
from typing import Any

from loopid.arrays import Floats
from loopid.errors import InputError
from loopid.samples import T, parse_samples
from loopid_service.registry.entries import Feed

# A later time would make every true sample a duplicate until the clock caught up.
MAX_AHEAD = 86_400
# Over more values than this, NumPy lets go of the interpreter. A thread that waits for it wakes too
# late to get it, and begins its wait anew: once a frame, that starves a backfill's kernels.
MOST_VALUES_AT_ONCE = 500


def loop_feed(loop_id: str, fields: dict[str, Any]) -> Feed:
    return not_ahead(Feed([loop_id], parse_samples(fields)))


def scan_feed(fields: dict[str, Any]) -> Feed:
    loops = fields.pop("loops", None)
    if not isinstance(loops, list) or not {str}.issuperset(map(type, loops)):
        raise InputError("loops", "must be a list of loop ids")
    samples = parse_samples(fields, shared_time=True)
    if samples.length != len(loops):
        raise InputError("y", f"has {samples.length} values for {len(loops)} loops")
    return not_ahead(Feed(loops, samples))


def not_ahead(feed: Feed) -> Feed:
    t = feed.samples.columns[T]
    latest = t if isinstance(t, float) else _latest(t)
    if latest > time.time() + MAX_AHEAD:
        raise InputError("t", f"{latest:.0f} is more than a day ahead of the server's clock")
    return feed


def _latest(t: Floats) -> float:
    starts = range(0, len(t), MOST_VALUES_AT_ONCE)
    return max((t[start : start + MOST_VALUES_AT_ONCE].max() for start in starts), default=0.0)
