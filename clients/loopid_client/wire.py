"""Samples as JSON."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from loopid.samples import AUTO, NOT_RUNNING, SP, WEIGHT, Samples, T, U, Y

_OPTIONAL = {"t": T, "sp": SP, "auto": AUTO, "weight": WEIGHT}


def fields(t: Any, u: Any, y: Any, sp: Any, auto: Any, weight: Any, running: Any) -> dict[str, Any]:
    """A caller's signals by name."""
    return {"t": t, "u": u, "y": y, "sp": sp, "auto": auto, "weight": weight, "running": running}


def encode(samples: Samples, head: Mapping[str, object]) -> bytes:
    """The fields of `head`, then the samples. orjson writes NaN as null."""
    columns = [c if isinstance(c, float) else np.ascontiguousarray(c) for c in samples.columns]
    u = (
        columns[U]
        if samples.inputs is None
        else dict(zip(samples.inputs, columns[U:], strict=True))
    )
    fields: dict[str, Any] = {**head, "u": u, "y": columns[Y]}
    if np.any(is_down := np.equal(columns[AUTO], NOT_RUNNING)):
        fields["running"] = ~is_down if is_down.ndim else False
        columns[AUTO] = np.where(is_down, np.nan, columns[AUTO]) if is_down.ndim else math.nan
    for name, index in _OPTIONAL.items():
        column = columns[index]
        if not (isinstance(column, float) and math.isnan(column)):
            fields[name] = column
    return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY)


def encode_plan(u: Any, source: str | None) -> bytes:
    """Planned inputs. orjson hands over the arrays that are not contiguous."""
    fields = {"u": u} if source is None else {"u": u, "source": source}
    return orjson.dumps(fields, default=np.ndarray.tolist, option=orjson.OPT_SERIALIZE_NUMPY)
