"""What routes are given."""

from typing import Annotated

from fastapi import Depends, Path
from starlette.requests import HTTPConnection

from loopid_service.registry.admission import check_id
from loopid_service.registry.registry import Registry


async def registry_of(connection: HTTPConnection) -> Registry:
    registry: Registry = connection.app.state.service.registry
    return registry


async def _loop_id(
    id: Annotated[str, Path(description="Up to 200 characters of printable text, without '/'.")],
) -> str:
    return check_id(id)


Plant = Annotated[Registry, Depends(registry_of)]
LoopId = Annotated[str, Depends(_loop_id)]
