"""Creating, listing and steering loops."""

import math
from collections.abc import Mapping
from typing import Any

from loopid import (
    InputError,
    LoopPage,
    LoopSpec,
    LoopSummary,
)
from loopid.reports.health import Status
from loopid.reports.performance import Verdict
from loopid.reports.service import Show, Sort
from loopid.specs.selection import Time, parse_rewind
from loopid.values.options import plain
from loopid_client.calls.call import BINARY, Call, as_json, json_body, path_of


def ready() -> Call[None]:
    """Wait until the server has compiled its kernels and restored its loops.

    Raises:
        ServiceError: 503 if it is still starting after `retry_for` seconds.
        ConnectError: It could not be reached in that time.
    """
    return Call("GET", "/readyz", lambda _: None)


def create(
    loop: str, spec: LoopSpec | Mapping[str, Any] | None = None, *, replace: bool = False
) -> Call[LoopSpec]:
    """Create a loop. Giving the same spec again changes nothing.

    A loop with the default spec need not be created: its first samples do that, unless the
    server forbids it. A spec that differs only in `labels`, `about` or `limits` updates them and
    keeps the data. The last two stay as they are if it leaves them out.

    Args:
        loop: The new loop's id: up to 200 printable characters, without '/'.
        spec: A `loopid.LoopSpec`, or a dict of its fields; by default the default spec.
        replace: Discard a loop that has this id and another spec.

    Returns:
        The spec, with its defaults filled in.

    Raises:
        ServiceError: 409 if the loop has another spec and `replace` is not set, or the server
            is at its limit of loops; 422 if the spec is wrong.
    """
    return Call("PUT", path_of(loop), as_json(LoopSpec), {"replace": replace}, json_body(spec))


def spec(loop: str) -> Call[LoopSpec]:
    """The loop's spec, defaults included.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop), as_json(LoopSpec))


def delete(loop: str) -> Call[None]:
    """Remove a loop and all that is stored for it.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("DELETE", path_of(loop), lambda _: None, repeatable=False)


def loops(
    *,
    status: Status | None = None,
    verdict: Verdict | None = None,
    area: str | None = None,
    q: str = "",
    sort: Sort = "id",
    offset: int = 0,
    limit: int = 100,
    show: Show | None = None,
    reverse: bool | None = None,
    tally: bool | None = None,
) -> Call[LoopPage]:
    """List the loops, a page at a time.

    Args:
        status: Only loops whose health has this status.
        verdict: Only loops whose performance has this verdict, such as "valve".
        area: Only loops whose `about` has this area.
        q: Only loops with this text in their id, description or tags, in any case.
        sort: "id"; "name", which puts FIC-2 before FIC-101; "priority", "urgency", "verdict",
            "grade" or "status", for the worst first; or "gain", "lag" or "dead_time". These change
            as loops are reviewed, so a loop may move between two pages.
        offset: How many loops to skip.
        limit: The most loops on the page, from 1 to 10,000.
        show: Only loops of this kind, such as "needs_attention", "changed" or "usable".
        reverse: Turn the order round.
        tally: Also count all loops by the values of `show`, and list their areas.

    Returns:
        A summary of each loop on the page, and the `total` that pass the filters.

    Raises:
        ServiceError: 422 if an argument is out of range.
    """
    filters = {"status": status, "verdict": verdict, "area": area, "q": q, "show": show}
    page = {"sort": sort, "reverse": reverse, "offset": offset, "limit": limit, "tally": tally}
    return Call("GET", "/v1/loops", as_json(LoopPage), {**filters, **page})


def patch(loop: str, changes: Mapping[str, Any]) -> Call[LoopSpec]:
    """Change part of a loop's spec, and keep its samples, days, events and baseline.

    A new `forgetting` or noise keeps θ and P. With a new structure, kind, prior or window, they
    are learnt again from the retained history.

    Args:
        loop: The loop's id.
        changes: A JSON merge patch: the fields to change, with None for a field's default.

    Returns:
        The new spec.

    Raises:
        ServiceError: 404 if there is no such loop; 409 if the new model does not fit in memory;
            422 if the result is no valid spec, or has other inputs or another sample time.
    """
    if not isinstance(changes, Mapping):
        raise InputError("patch", "must be a mapping of the spec's fields")
    _check_finite("", plain(changes))
    body, media_type = json_body(changes), "application/merge-patch+json"
    return Call("PATCH", path_of(loop), as_json(LoopSpec), body=body, media_type=media_type)


def _check_finite(field: str, value: Any) -> None:
    """In JSON such a number would be null, which asks for the default."""
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(field, "must be finite")
    for name, part in value.items() if isinstance(value, dict) else ():
        _check_finite(f"{field}.{name}".lstrip("."), part)


def rewind(loop: str, to: Time) -> Call[LoopSummary]:
    """Take back the samples after a time, so that corrected ones can be sent in their place.

    What was learnt from them goes too, and an event records it. Stop the loop's senders first, and
    flush any stream. The request is not sent again if it may have arrived.

    Args:
        loop: The loop's id.
        to: The last time to keep: seconds on the samples' clock, ISO 8601 or a datetime.

    Returns:
        The loop's summary afterwards. Send again all that is later than its `as_of`.

    Raises:
        ServiceError: 404 if there is no such loop; 422 if the time is before its history.
    """
    path, body = path_of(loop, "/rewind"), json_body(parse_rewind(to))
    return Call("POST", path, as_json(LoopSummary), body=body, repeatable=False)


def reset(loop: str) -> Call[LoopSummary]:
    """Forget every sample, and start again from the spec.

    Args:
        loop: The loop's id.

    Returns:
        The loop's summary afterwards.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("POST", path_of(loop, "/reset"), as_json(LoopSummary), repeatable=False)


def freeze(loop: str) -> Call[LoopSummary]:
    """Stop the recursive model from learning, until `resume`.

    θ and P are held. Samples are still taken, and `health` shows how the held model fits them.

    Args:
        loop: The loop's id.

    Returns:
        The loop's summary afterwards.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("POST", path_of(loop, "/freeze"), as_json(LoopSummary))


def resume(loop: str) -> Call[LoopSummary]:
    """Let the recursive model learn again after `freeze`.

    Args:
        loop: The loop's id.

    Returns:
        The loop's summary afterwards.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("POST", path_of(loop, "/resume"), as_json(LoopSummary))


def export_state(loop: str) -> Call[bytes]:
    """Everything about the loop: its spec, its estimates and its retained history.

    Args:
        loop: The loop's id.

    Returns:
        Bytes for `import_state` or `loopid.Loop.from_state`.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/state"), bytes)


def import_state(loop: str, state: bytes, *, replace: bool = False) -> Call[LoopSpec]:
    """Create a loop that carries on, bit for bit, from an exported one.

    Args:
        loop: The new loop's id, which need not be that of the exported one.
        state: What `export_state` or `loopid.Loop.export_state` returned.
        replace: Discard a loop that has this id.

    Returns:
        The loop's spec.

    Raises:
        ServiceError: 409 if the id is taken and `replace` is not set; 422 if the state is
            damaged, or of a format that the server cannot open.
    """
    path, query = path_of(loop, "/state"), {"replace": replace}
    return Call("PUT", path, as_json(LoopSpec), query, state, BINARY, False)
