"""Finding PI points."""

from typing import Any, NamedTuple

from loopid import InputError
from loopid_client.connectors.pi.session import PiRefusedError, Session, together
from loopid_tags.mapping import Plant

# The default of a search's maxCount in the PI Web API.
POINTS_A_PAGE = 1000
NOT_FOUND = "not found"


class Point(NamedTuple):
    name: str
    web_id: str
    interpolate: bool


async def find_server(session: Session) -> str:
    """The data server's WebId."""
    try:
        return str((await session.get("dataservers", name=session.data_server))["WebId"])
    except PiRefusedError as error:
        key = "credentials" if error.status == 403 else "url or data_server"
        raise InputError(f"{session.table} {key}", str(error)) from None


async def find_point(session: Session, name: str) -> Point | str:
    """The point, under the server's spelling of its name; or why it cannot be had."""
    try:
        return _point(await session.get("points", path=f"\\\\{session.data_server}\\{name}"))
    except PiRefusedError as error:
        return NOT_FOUND if error.status == 404 else str(error)


async def find_tags(session: Session, plant: Plant) -> dict[str, Point | str]:
    """The tags that the plant file names, and those that fit its patterns."""
    server = await find_server(session)
    matches = await together(_search(session, server, pattern) for pattern in plant.patterns)
    named = await together(find_point(session, tag) for tag in plant.named_tags)
    found: dict[str, Point | str] = {p.name: p for points in matches for p in points}
    found.update(zip(plant.named_tags, named, strict=True))
    return {tag: point for tag, point in found.items() if plant.wants(tag)}


async def _search(session: Session, server: str, pattern: str) -> list[Point]:
    found: list[Point] = []
    while True:
        page = await session.get(
            f"dataservers/{server}/points",
            nameFilter=pattern,
            startIndex=len(found),
            maxCount=POINTS_A_PAGE,
        )
        items = page.get("Items") or []
        found += map(_point, items)
        if len(items) < POINTS_A_PAGE:
            return found


def _point(fields: dict[str, Any]) -> Point:
    is_state = str(fields.get("PointType")).lower() in ("digital", "string")
    return Point(fields["Name"], fields["WebId"], fields.get("Step") is False and not is_state)
