"""Telling the rows that a table gains behind the newest from those that have been read."""

import math
import time
from collections import defaultdict

import numpy as np

from loopid.arrays import Floats
from loopid_tags.notices import Say, span
from loopid_tags.series import Series

ADVICE = "raise settle or, in Ignition, set the tag's deadband style to Discrete"


class RecentRows:
    """The times of the rows of the last `lookback` seconds. Reading began with the rows `first`."""

    def __init__(self, first: list[Series], lookback: float, say: Say) -> None:
        self._lookback, self._say = lookback, say
        self._first = {series.tag: float(series.t.max()) for series in first}
        self._newest = dict(self._first)
        self._times: dict[str, list[Floats]] = defaultdict(list)
        self._late_tags: set[str] = set()

    @property
    def horizon(self) -> float:
        return time.time() - self._lookback

    def note(self, events: list[Series]) -> None:
        horizon = self.horizon
        for tag, t, _, _ in events:
            self._newest[tag] = max(self._newest.get(tag, -math.inf), float(t.max()))
            if len(recent := t[t > horizon]):
                self._times[tag].append(recent)

    def in_doubt_from(self, events: list[Series]) -> float:
        """From when a tag that has been late may have a row that comes before these."""
        tags = self._late_tags.intersection(series.tag for series in events)
        return min((self._newest[tag] for tag in tags), default=math.inf)

    def late(self, events: list[Series], horizon: float) -> list[Series]:
        """Those of these events, read for a second time, that were not there the first time."""
        found = []
        for tag, t, value, _ in events:
            known = np.concatenate([np.empty(0), *self._times[tag]])
            self._times[tag] = [known[known > horizon]]
            if (is_new := (t > self._first.get(tag, -math.inf)) & ~np.isin(t, known)).any():
                found.append(Series(tag, t[is_new], value[is_new]))
                self._late_tags.add(tag)
                text = f"a row of {tag!r} was found {span(time.time() - t[is_new].min())} late"
                fate = "samples made meanwhile have the value before, and later ones await its rows"
                self._say(f"late {tag}", f"{text}: {fate}; {ADVICE}")
        self.note(found)
        return found
