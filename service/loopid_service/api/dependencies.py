"""What routes are given."""

from typing import Annotated

from fastapi import Depends, Path, Query
from starlette.requests import HTTPConnection

from loopid_service.registry.admission import check_id
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site


async def site_of(connection: HTTPConnection) -> Site:
    site: Site = connection.app.state.service.site
    return site


async def registry_of(connection: HTTPConnection) -> Registry:
    return (await site_of(connection)).registry_for(connection.scope)


IdInPath = Annotated[str, Path(description="Up to 200 characters of printable text, without '/'.")]
SearchText = Annotated[str, Query(max_length=200, description="In the id, description or tags.")]


async def _loop_id(id: IdInPath) -> str:
    return check_id(id)


# Every loop, and the registry of the one in the path.
SiteDep = Annotated[Site, Depends(site_of)]
RegistryDep = Annotated[Registry, Depends(registry_of)]
LoopId = Annotated[str, Depends(_loop_id)]
