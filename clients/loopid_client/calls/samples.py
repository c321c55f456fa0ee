"""Sending samples over REST."""

from collections.abc import Sequence
from typing import Any

from loopid import (
    Receipt,
)
from loopid.samples import NO_INPUTS, read_samples, read_scan
from loopid_client import wire
from loopid_client.calls.call import Call, as_json, path_of


def send(
    loop: str,
    *,
    u: Any = NO_INPUTS,
    y: Any,
    t: Any = None,
    sp: Any = None,
    auto: Any = None,
    weight: Any = None,
    running: Any = None,
) -> Call[Receipt]:
    """Send samples of one loop, and wait until they are on the server's disk.

    Give one sample as scalars, or many as arrays of equal length. Values are in engineering
    units, of any type that `loopid.Loop.update` takes, and None or NaN is a missing one. For a
    steady flow of samples, `stream` is faster.

    Args:
        loop: The loop's id.
        u: The input, usually the controller's output. With several, a dict or a data frame.
        y: The measurement.
        t: Seconds, ISO 8601, datetimes or timedeltas; by default the time index of pandas signals.
            Without times each sample takes the next slot, and the request is not sent again if it
            may have arrived.
        sp: The setpoint, in the units of `y`.
        auto: Whether the controller was in automatic.
        weight: Divides the sample's noise variance; by default 1.
        running: False while the unit is down. No model learns from such samples.

    Returns:
        How many samples were accepted, and how many were duplicates: at or before the loop's
        latest time, as after a resend or when samples share a stamp.

    Raises:
        InputError: The samples are malformed. Nothing was sent.
        ServiceError: 422 if they do not suit the loop's inputs, or are dated over a day ahead;
            404 if there is no such loop and the server does not create loops by itself.
    """
    fields = wire.fields(t, u, y, sp, auto, weight, running)
    samples = read_samples(fields)
    body, path = wire.encode(samples, {}), path_of(loop, "/samples")
    return Call("POST", path, as_json(Receipt), body=body, repeatable=samples.is_timed)


def scan(
    loops: Sequence[str],
    *,
    u: Any = NO_INPUTS,
    y: Any,
    t: Any = None,
    sp: Any = None,
    auto: Any = None,
    weight: Any = None,
    running: Any = None,
) -> Call[Receipt]:
    """Send one sample for each of many loops, and wait until they are on the server's disk.

    `u`, `y`, `sp`, `auto`, `weight` and `running` mean what they do in `send`, with one value
    for each loop.

    Args:
        loops: The loops' ids, in the order of the values. A pandas series that is indexed by
            these ids may be in any order.
        t: One time for all the loops, or one for each: seconds, ISO 8601 or datetimes.

    Returns:
        How many samples were accepted and how many were duplicates, over all the loops.

    Raises:
        InputError: The samples are malformed. Nothing was sent.
        ServiceError: As for `send`; 422 also if there is not one value for each loop.
    """
    fields = wire.fields(t, u, y, sp, auto, weight, running)
    ids = list(loops)
    samples = read_scan(fields, ids)
    body = wire.encode(samples, {"loops": ids})
    return Call("POST", "/v1/samples", as_json(Receipt), body=body, repeatable=samples.is_timed)
