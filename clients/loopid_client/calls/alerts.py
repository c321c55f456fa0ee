"""The alerts of all loops."""

from loopid import Alert, AlertPage
from loopid.specs.alerts import parse_acknowledging
from loopid.specs.selection import Time
from loopid_client.calls.call import Call, as_json, json_body


def alerts(
    *,
    after: int | None = None,
    area: str | None = None,
    open: bool | None = None,
    limit: int | None = None,
    loop: str | None = None,
) -> Call[AlertPage]:
    """The alerts of all loops, oldest first.

    Args:
        after: Only those with a higher id. Give the last that you have seen, and you miss none.
        area: Only those of loops with this `area` in their spec's `about`.
        open: True for only the open ones, and False for only those that have cleared.
        limit: How many at most, up to the 1,000 that are given otherwise.
        loop: Only those of the loop with this id.

    Returns:
        The `alerts`, and whether there are `more` after the last of them.
    """
    query = {"after": after, "area": area, "open": open, "limit": limit, "loop": loop}
    return Call("GET", "/v1/alerts", as_json(AlertPage), query)


def acknowledge(id: int, *, note: str | None = None, until: Time | None = None) -> Call[Alert]:
    """Say that somebody knows of an alert. It stays open until its cause is gone.

    Args:
        id: The alert's.
        note: Up to 1,000 characters of text. Left out, an earlier note stays.
        until: Only shelve it: from this time on it is unacknowledged again. Seconds since 1970,
            ISO 8601 or a datetime.

    Returns:
        The alert as it then stands.

    Raises:
        InputError: If the note is too long, or the time cannot be read.
        ServiceError: 404 if there is no such alert; 422 if the time has passed.
    """
    body = json_body(parse_acknowledging(note, until))
    return Call("POST", f"/v1/alerts/{int(id)}/acknowledge", as_json(Alert), body=body)
