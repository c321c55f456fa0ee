"""Results to the PI points that the plant file names."""

import logging
import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from loopid import InputError, LoopSummary
from loopid_client.connectors.diagnosis import some
from loopid_client.connectors.interface import (
    INDICES,
    NO_PARAMETERS,
    Parameter,
    Parameters,
    ResultsSection,
    result_values,
)
from loopid_client.connectors.pi.points import NOT_FOUND, Point, find_point, find_server
from loopid_client.connectors.pi.session import (
    Access,
    Address,
    PiRefusedError,
    Session,
    complaint,
    together,
)
from loopid_client.connectors.pi.values import timestamp
from loopid_tags.mapping import LOOP, Plant, Tag

log = logging.getLogger("loopid")

# Far below the server's limit of 4 MB on a request.
VALUES_A_REQUEST = 1000
RESULTS = (
    "gain",
    "lag",
    "dead_time",
    "health",
    "trusted",
    "usable",
    "verdict",
    "priority",
    *INDICES,
)
READ_BY_A_LOOP = "is a tag that a loop reads, and loopid never writes to a controller"


class ResultsConfig(ResultsSection, Address):
    gain: Tag | None = None
    lag: Tag | None = None
    dead_time: Tag | None = None
    health: Tag | None = None
    trusted: Tag | None = None
    usable: Tag | None = None
    verdict: Tag | None = None
    priority: Tag | None = None
    manual_share: Tag | None = None
    saturated_share: Tag | None = None
    mean_absolute_error: Tag | None = None
    travel_per_hour: Tag | None = None
    reversals_per_hour: Tag | None = None
    harris_index: Tag | None = None
    oscillation_period: Tag | None = None
    stiction: Tag | None = None
    # θ's names may hold characters that PI forbids, so no point's name is made from them.
    theta: dict[str, Tag] = Field(default={}, description="Points by θ's names.")
    std: dict[str, Tag] = Field(default={}, description="Likewise, for the standard errors.")

    @property
    def points(self) -> dict[str, str]:
        """By result, where an entry of θ is `theta.b1` or `std.b1`."""
        points = {result: getattr(self, result) for result in RESULTS if getattr(self, result)}
        points |= {f"theta.{name}": point for name, point in self.theta.items()}
        return points | {f"std.{name}": point for name, point in self.std.items()}

    @model_validator(mode="after")
    def _names_points(self) -> Self:
        if not self.points:
            raise ValueError(f"name a point for one or more of {', '.join(RESULTS)}, theta, std")
        if len({name.casefold() for name in self.points.values()}) < len(self.points):
            raise ValueError("each result needs a point of its own")
        return self


class Results:
    def __init__(self, config: ResultsConfig, plant: Plant) -> None:
        self._names = config.points
        self._unseen_parameters = {*config.theta, *config.std}
        self.takes_theta = bool(self._unseen_parameters)
        # PI ignores case in names, so this does too.
        self._read = {tag.casefold() for tag in plant.named_tags}
        self._read_patterns = [
            re.compile(".+".join(map(re.escape, tag.split(LOOP))), re.IGNORECASE)
            for rule in plant.rules
            for tag in rule.tags
            if LOOP in tag
        ]
        for result, name in self._names.items():
            if LOOP not in name and (len(plant.rules) > 1 or plant.rules[0].is_pattern):
                raise InputError(f"results {result}", f"needs {LOOP}, as there are several loops")
            for point in (name.replace(LOOP, rule.id) for rule in plant.rules):
                if self._is_read(point):
                    raise InputError(f"results {result}", f"{point} {READ_BY_A_LOOP}")
        self._access = Access(config, "results")
        self._web_ids: dict[str, str] = {}
        self._faults: dict[str, str] = {}

    async def check(self, loops: list[str]) -> list[str]:
        """Loops differ in their parameters, so one of θ's points need only exist for some loop."""
        names = [name.replace(LOOP, loop) for loop in loops for name in self._names.values()]
        async with Session(self._access) as session:
            await find_server(session)
            found = await together(self._find(session, name) for name in names)
        faults = dict(zip(names, found, strict=True))
        for result, name in self._names.items():
            points = [name.replace(LOOP, loop) for loop in loops]
            if result not in RESULTS and not all(faults[point] for point in points):
                faults |= {point: "" for point in points if faults[point] == NOT_FOUND}
        return [f"point {name}: {fault}" for name, fault in faults.items() if fault]

    async def write(self, loops: list[LoopSummary], parameters: Parameters = NO_PARAMETERS) -> None:
        self._warn_of_unknown({name for loop in loops for name in parameters.get(loop.id, {})})
        values = {
            self._names[result].replace(LOOP, loop.id): int(v) if isinstance(v, bool) else v
            for loop in loops
            for result, v in (result_values(loop) | _by_result(parameters.get(loop.id, {}))).items()
            if result in self._names
        }
        async with Session(self._access) as session:
            unknown = [name for name in values if name not in self._web_ids]
            faults = await together(self._find(session, name) for name in unknown)
            for name, fault in zip(unknown, faults, strict=True):
                if fault:
                    self._report(name, fault)
            known = [(name, value) for name, value in values.items() if name in self._web_ids]
            for start in range(0, len(known), VALUES_A_REQUEST):
                await self._post(session, dict(known[start : start + VALUES_A_REQUEST]))

    def _warn_of_unknown(self, names: set[str]) -> None:
        """Once, as soon as any loop has parameters, since a mistyped name is otherwise silent."""
        if names:
            for name in sorted(self._unseen_parameters - names):
                log.warning("no loop has a parameter %r yet, only %s", name, some(sorted(names)))
            self._unseen_parameters.clear()

    def _is_read(self, name: str) -> bool:
        return name.casefold() in self._read or any(p.fullmatch(name) for p in self._read_patterns)

    async def _find(self, session: Session, name: str) -> str:
        """Keep the point's WebId, or say why it cannot be written."""
        found = await find_point(session, name)
        if not isinstance(found, Point):
            return found
        if self._is_read(name) or self._is_read(found.name):  # a path can name a point by its id
            return f"it {READ_BY_A_LOOP}"
        self._web_ids[name] = found.web_id
        return ""

    async def _post(self, session: Session, values: dict[str, float | str]) -> None:
        now = timestamp(session.now())
        body = [
            {"WebId": self._web_ids[name], "Items": [{"Timestamp": now, "Value": value}]}
            for name, value in values.items()
        ]
        try:
            faults = list(map(_fault, _entries(await session.post("streamsets/recorded", body))))
        except PiRefusedError as error:
            faults = [str(error)] * len(values)
        for name, fault in zip(values, faults or [""] * len(values), strict=False):
            self._report(name, fault)

    def _report(self, name: str, fault: str) -> None:
        """Each fault is logged once while it lasts. The point is looked up again next time."""
        if fault:
            self._web_ids.pop(name, None)
            if self._faults.get(name) != fault:
                log.warning("PI point %r was not written: %s", name, fault)
        self._faults[name] = fault


def _by_result(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    return {
        f"{part}.{name}": value
        for name, found in parameters.items()
        for part, value in found._asdict().items()
    }


def _entries(answer: Any) -> list[Any]:
    entries = answer.get("Items") if isinstance(answer, dict) else answer
    return entries if isinstance(entries, list) else []


def _fault(entry: Any) -> str:
    """The fault in a point's part of a 207 answer, which has one status, or one for each value."""
    if isinstance(entry, dict) and (entry.get("Substatus") or 0) >= 300:
        return f"{entry['Substatus']} {entry.get('Message') or complaint(entry)}"
    return next(filter(None, map(_fault, _entries(entry))), "")
