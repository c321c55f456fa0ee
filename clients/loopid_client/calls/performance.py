"""Reading how well loops do in routine operation."""

from loopid import PerformanceReport, PlantReport, Signals, TimelineReport
from loopid.specs.selection import Time, parse_selection
from loopid_client.calls.call import Call, as_json, path_of


def performance(loop: str, *, fresh: bool = False) -> Call[PerformanceReport]:
    """How well the loop does, and the cause if it does badly. It needs no test and no model.

    Args:
        loop: The loop's id.
        fresh: Wait for a review that takes in every sample so far. Otherwise a few of the latest
            may be left out, and `as_of` says how far the report goes.

    Returns:
        One `verdict`, whose evidence and next action are the first of the `reasons`; the indices,
        also by day; and the `controller` and the `valve`, where the data show them.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/performance"), as_json(PerformanceReport), {"fresh": fresh})


def timeline(
    loop: str, *, start: Time | None = None, end: Time | None = None, fresh: bool = False
) -> Call[TimelineReport]:
    """What the loop was doing, episode by episode, and when its plant or its tuning changed.

    Args:
        loop: The loop's id.
        start: Leave out what ended before this time: seconds, ISO 8601 or a datetime.
        end: Leave out what began after this time.
        fresh: Wait for a review that takes in every sample so far. The episodes always do, but
            the marks are otherwise those of the latest review.

    Returns:
        The `episodes`, the `marks`, and the `habits` of the signals.

    Raises:
        InputError: A time is malformed.
        ServiceError: 404 if there is no such loop.
    """
    span = parse_selection({"start": start, "end": end})
    query = {"start": span.start, "end": span.end, "fresh": fresh}
    return Call("GET", path_of(loop, "/timeline"), as_json(TimelineReport), query)


def plant(*, q: str = "", fresh: bool = False) -> Call[PlantReport]:
    """What to fix first: the loops in rank, those that oscillate together, and the cascades.

    The server compares up to 2,000 loops, those of the highest priority. On a larger site, use
    `q` to compare one unit at a time.

    Args:
        q: Only loops with this text in their id or description, in any case.
        fresh: First review each of those loops that has new samples, as you would after a
            backfill. Otherwise the loops are compared as they were last reviewed.

    Returns:
        The `ranking`, with the likely source of an oscillation ahead of the loops that it shakes.
        `total` counts the loops with the text, compared or not.

    Raises:
        ServiceError: 422 if `q` is longer than 200 characters.
    """
    return Call("GET", "/v1/plant", as_json(PlantReport), {"q": q, "fresh": fresh})


def signals(loop: str, *, points: int = 2000) -> Call[Signals]:
    """The loop's latest retained samples, at the full rate and with no fit.

    Args:
        loop: The loop's id.
        points: The most samples to return, from 2 to 10,000.

    Returns:
        Times, inputs by name, measurement, setpoint and mode. A missing value is None.

    Raises:
        ServiceError: 404 if there is no such loop; 422 if `points` is out of range.
    """
    return Call("GET", path_of(loop, "/signals"), as_json(Signals), {"points": points})
