"""Backfill in windows of time, then polling."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any

from loopid_client.connectors.interface import Batch
from loopid_client.connectors.sql.config import SourceConfig, parameters
from loopid_client.connectors.sql.database import Database
from loopid_client.connectors.sql.late import RecentRows
from loopid_client.connectors.sql.rows import RowReader
from loopid_client.connectors.sql.times import bound
from loopid_tags.mapping import Plant
from loopid_tags.notices import Notices
from loopid_tags.series import Series, Silence
from loopid_tags.timeline import REGULAR_EVENTS

# Seconds of rows queried first: short, since their rate is not yet known.
FIRST_WINDOW = 60.0
# A window that holds more than this is shortened, unless it is down to the shortest.
MOST_CELLS = 1_000_000
SHORTEST_WINDOW = 1.0
# Windows grow by this factor while they would still fit, so ten queries cross a year's silence.
GROWTH = 4
# A table with a row for each event has up to four columns: time, tag, value and quality.
CELLS_AN_EVENT = 4
# That the database answers does not show that the collector which fills it is alive.
SILENCE = Silence.UNKNOWN
# Samples read again before the first that is needed. They show whether a measurement comes at every
# sample, which decides how long a silence of it may be.
RUN_UP = REGULAR_EVENTS + 1
# The most of the time that the search for late rows may take, as it reads `lookback` again.
SEARCH_SHARE = 0.02


class Source:
    has_history = True

    def __init__(self, config: SourceConfig, plant: Plant) -> None:
        self._config, self._plant, self._database = config, plant, Database(config)
        self._reader, self._say = RowReader(config, plant), Notices().say

    async def check(self) -> dict[str, str | None]:
        try:
            found = await self._last(time.time(), max(self._config.backfill, self._config.lookback))
        finally:
            await self._database.close()
        missing = dict.fromkeys(self._plant.named_tags, "not found in the query's recent rows")
        return {
            **missing,
            **dict.fromkeys((series.tag for series in found), self._reader.quality_fault),
        }

    async def batches(self, since: float) -> AsyncIterator[Batch]:
        config = self._config
        sample_times = [rule.sample_time or 1.0 for rule in self._plant.rules]
        half_sample = min(sample_times) / 2
        try:
            since = min(since, time.time() - config.settle) - RUN_UP * max(sample_times)
            first, complete = await self._last(since, config.lookback), since
            yield Batch(first, complete, silence=SILENCE)
            recent, search_at = RecentRows(first, config.lookback, self._say), -math.inf
            while True:
                settled = max(time.time() - config.settle, since)
                async for events, stop in self._windows(since, settled):
                    # Rows move this on, not the clock, so a collector's late rows are still read.
                    if events:
                        late = await self._late(recent, recent.in_doubt_from(events), since)
                        recent.note(events)
                        since = max(float(series.t.max()) for series in events)
                        complete = min(stop, since + half_sample)
                        yield Batch(late + events, complete, silence=SILENCE)
                await asyncio.sleep(config.poll_interval)
                if (began := time.monotonic()) >= search_at:
                    late = await self._late(recent, -math.inf, since)
                    search_at = began + (time.monotonic() - began) / SEARCH_SHARE
                    if late:
                        yield Batch(late, complete, silence=SILENCE)
        finally:
            await self._database.close()

    async def _late(self, recent: RecentRows, start: float, end: float) -> list[Series]:
        """The rows that have appeared between two times since these were read."""
        late, horizon = [], recent.horizon
        async for events, _ in self._windows(min(max(start, horizon), end), end):
            late += recent.late(events, horizon)
        return late

    async def _last(self, end: float, horizon: float) -> list[Series]:
        """Each tag's last event, sought for `lookback` before the newest within the horizon."""
        if self._config.last_query:
            # A bound lies up to a second after its time, and a row there would hide the last one.
            older = await self._read(self._config.last_query, -math.inf, end - 1, None) or []
            return older + (await self._read(self._config.query, end - 2, end, None) or [])
        found: dict[str, Series] = {}
        newest = -math.inf
        async for events, reached in self._windows(end, end - horizon):
            for tag, t, value, _ in events:
                found.setdefault(tag, Series.single(tag, t.max(), value[t.argmax()]))
                newest = max(newest, t.max())
            has_all = not self._plant.patterns and found.keys() >= self._plant.named_tags.keys()
            if has_all or reached <= newest - self._config.lookback:
                break
        return list(found.values())

    async def _windows(self, at: float, to: float) -> AsyncIterator[tuple[list[Series], float]]:
        """The events between two times, forwards or backwards, each lot with the time reached."""
        at, to, span = max(at, 0.0), max(to, 0.0), FIRST_WINDOW
        may_grow = True
        while at != to:
            reached = min(at + span, to) if at < to else max(at - span, to)
            start, end = sorted((at, reached))
            most = MOST_CELLS if end - start > SHORTEST_WINDOW else None
            events = await self._read(self._config.query, start, end, most)
            if events is None:
                span, may_grow = max((end - start) / GROWTH, SHORTEST_WINDOW / 2), False
                continue
            yield events, reached
            cells = CELLS_AN_EVENT * sum(len(series.t) for series in events)
            if may_grow and cells * GROWTH < MOST_CELLS:
                span *= GROWTH
            at, may_grow = reached, True

    async def _read(
        self, query: str, start: float, end: float, most_cells: int | None
    ) -> list[Series] | None:
        """The events after `start` and up to `end`, or None if there are too many."""
        config, times = self._config, {"start": start, "end": end}
        bounds = {
            name: bound(times[name], config.time_format, config.time_zone, is_end=name == "end")
            for name in parameters(query)
        }
        # A last row has no other to stand in for it, so it is kept though it be just past the end.
        latest = end if math.isfinite(start) else math.inf

        def read(columns: list[str], rows: Sequence[Sequence[Any]]) -> list[Series]:
            return self._reader.within(self._reader.read(columns, rows), start, latest)

        return await self._database.fetch(query, bounds, most_cells, read)
