"""θ, its standard errors and the status of many loops at once, as columns."""

import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import orjson

from loopid.arrays import Floats, Ints
from loopid.errors import InputError
from loopid.reports.service import Estimates
from loopid_service.analysis.summary import STALE_SAMPLES
from loopid_service.pacing import READERS, Pace
from loopid_service.registry import figures
from loopid_service.registry.figures import Columns
from loopid_service.registry.groups import Group
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.site.remote_call import Codec, RemoteCall, as_json

# An answer has a loop's figures each time that it is named, and those can take 10 kB.
MOST_REPEATS = 1000


def check_repeats(ids: list[str]) -> None:
    """Raise unless these loops' figures may be asked for."""
    if len(ids) > MOST_REPEATS and len(ids) - len(set(ids)) > MOST_REPEATS:
        raise InputError("loops", f"may have {MOST_REPEATS} repeated ids where θ is asked for")


class Wanted(NamedTuple):
    loops: list[str] | None = None  # all, if none are named
    text: str = ""


async def columns(site: Site, wanted: Wanted) -> Columns:
    """The fields of `Estimates`, in the order of the named loops, or else of the ids."""
    found, *others = await site.call_all(own_columns, wanted) or [_no_columns()]
    for part in others:
        figures.extend(found, part)
    ids = sorted(found["loops"]) if wanted.loops is None else wanted.loops
    return await figures.arranged(found, ids, Pace(READERS))


async def acknowledged(site: Site, ids: list[str]) -> Columns:
    """What an acknowledgement says of these loops as they now are, in any order."""
    if len(ids) == 1:
        return await site.call(ids[0], own_acknowledged, ids)
    found = figures.blank()
    for part in await site.call_all(own_acknowledged, ids):
        figures.extend(found, part)
    return found


async def own_estimates(registry: Registry, wanted: Wanted) -> Columns:
    """Those of one registry's loops, in any order."""
    loops, text = registry.loops, wanted.text.casefold()
    ids = [*loops.by_id, *loops.set_aside] if wanted.loops is None else wanted.loops
    ids = [loop_id for loop_id in ids if text in loop_id.casefold()] if text else ids
    found = _no_columns()
    for loop_id in loops.set_aside.keys() & ids if loops.set_aside else ():
        figures.extend(found, {"loops": [loop_id], "status": ["poor"]})
    await figures.gather(loops, ids, found, partial(_described, registry), Pace(READERS))
    return found


async def own_figures(registry: Registry, ids: list[str]) -> Columns:
    return await figures.acknowledged(registry.loops, ids, Pace(READERS))


def _described(registry: Registry, group: Group, handles: Ints) -> Columns:
    index = registry.loops.index
    rows = index["row"][handles]
    entries = [group.by_row[row] for row in rows.tolist()]
    clocks = group.pool.arrays["clock"].take(rows)  # indexing would copy them field by field
    silence: Floats = time.monotonic() - index["heard"][handles]
    limit = np.maximum(STALE_SAMPLES * clocks["period"], registry.settings.stale_after)
    is_stale = (silence >= limit) & (clocks["accepted"] > 0)
    return {
        "loops": [entry.id for entry in entries],
        "samples": clocks["accepted"].tolist(),
        "as_of": clocks["latest"].tolist(),
        "status": [
            "stale" if stale else entry.summary.status if entry.summary else "warming_up"
            for entry, stale in zip(entries, is_stale.tolist(), strict=True)
        ],
    }


def _no_columns() -> Columns:
    return {name: [] for name in Estimates.model_fields}


# orjson writes what is not finite as null.
_COLUMNS = Codec[Any](orjson.dumps, orjson.loads)
own_columns = RemoteCall[Wanted, Columns](own_estimates, as_json(Wanted), _COLUMNS)
own_acknowledged = RemoteCall[list[str], Columns](own_figures, as_json(list[str]), _COLUMNS)
