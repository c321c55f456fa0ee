"""What a connector provides. Each is the module or package here that its `kind` names.

A source module has `SourceConfig` (a `SourceSection`) and `Source(config, plant)`. One that can
take results has `ResultsConfig` (a `ResultsSection`) and `Results(config, plant)`.

A source reads each value with `Plant.read`, and each quality with `loopid_tags.quality.is_good`.
It says that it is alive by yielding a `Batch`, that it is away by raising `OutageError`, and that
one tag cannot be read in `Batch.missing`.
"""

import os
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from pydantic import Field

from loopid import Estimates, InputError, LoopidError, LoopSummary
from loopid.reports.listing import MAIN_INDICES
from loopid_tags.mapping import Section
from loopid_tags.series import Series, Silence

# The fields of a summary that are written back with a verdict, where they are known.
INDICES = (*MAIN_INDICES, "oscillation_period", "stiction")


class OutageError(LoopidError):
    """The other end is away. The runner says so and tries again; `OSError` counts as this too."""


class SourceSection(Section):
    kind: str
    backfill: float = Field(
        default=86_400, ge=0, description="Seconds of history to fetch for a new loop."
    )


class LiveSection(SourceSection):
    """Of a source that is sent events as they happen, so that there is a choice of clock."""

    time: Literal["source", "server", "arrival"] = Field(
        default="source", description="Whose clock dates an event."
    )
    spool: Path | None = Field(default=None, description="Else beside the plant file.")
    spool_megabytes: float = Field(default=1000, gt=0, description="The most that may wait in it.")

    def choose_time(self, source: float | None, server: float | None, arrival: float) -> float:
        """The chosen stamp or, if the event lacks it, the next one in this order."""
        stamps = {"source": (source, server), "server": (server,), "arrival": ()}[self.time]
        return next((stamp for stamp in stamps if stamp is not None), arrival)


class ResultsSection(Section):
    kind: str
    every: float = Field(default=60, gt=0, description="Seconds between writes.")


class Batch(NamedTuple):
    """Events, and the evidence that their source is alive.

    Attributes:
        events: Those since the last batch. A source of pushed events yields a batch about every
            second, even an empty one, but only while it knows that its connection stands.
        complete: From a source that reads history or polls: the time up to which it has now given
            every event of every tag.
        missing: Tags that cannot be read from now on, each with the cause, which the user is told.
            Such a tag has no value until its next event.
        silence: What it means that a loop has no event.
    """

    events: list[Series]
    complete: float | None = None
    missing: Mapping[str, str] = MappingProxyType({})
    silence: Silence = Silence.UNCHANGED


class Source(Protocol):
    has_history: bool

    async def check(self) -> dict[str, str | None]:
        """Connect, and look for the plant's tags: each with its fault, or None if it is there."""

    def batches(self, since: float) -> AsyncIterator[Batch]:
        """Connect and deliver until cancelled, or raise when the connection is lost.

        Where there is history, begin with each tag's last event at or before `since`. Events
        may be delivered twice. The time between two connections is a gap, but for what history
        or a backlog fills. When the next batch is asked for, the last one is safe, and may be
        acknowledged. `--check` takes the first batches too, and then closes the iterator.
        """


@runtime_checkable
class Listener(Protocol):
    """A source whose `check` has to listen, and whose `batches` would take a run's messages.

    `--check` uses what it `heard`, each batch with its time of arrival, and asks for no more.
    """

    heard: list[tuple[float, Batch]]


class Parameter(NamedTuple):
    """An entry of a recursive model's θ, with its standard error."""

    theta: float
    std: float


# By loop, and then by θ's names.
Parameters = Mapping[str, Mapping[str, Parameter]]
NO_PARAMETERS: Parameters = MappingProxyType({})


class Results(Protocol):
    takes_theta: bool

    async def check(self, loops: list[str]) -> list[str]:
        """Connect, write nothing, and list what would keep these loops' results out."""

    async def write(self, loops: list[LoopSummary], parameters: Parameters = NO_PARAMETERS) -> None:
        """Write the results of these loops. There are `parameters` only if it `takes_theta`."""


def secret(variable: str | None) -> str | None:
    """The value of the environment variable that the plant file names."""
    if variable is not None and variable not in os.environ:
        raise InputError(variable, "this environment variable is not set")
    return variable and os.environ[variable]


def result_values(loop: LoopSummary) -> dict[str, float | str | bool]:
    """What is written back for a loop.

    Only a trusted model's numbers are: one that is merely usable may have a loose gain or lag.
    """
    numbers = {"gain": loop.gain, "lag": loop.lag, "dead_time": loop.dead_time}
    known = {name: value for name, value in numbers.items() if loop.trusted and value is not None}
    grades = {"trusted": loop.trusted, "usable": loop.usable}
    return {**known, **grades, "health": loop.status, **_performance_values(loop)}


def known_parameters(found: Estimates) -> Parameters:
    """An entry of θ with no standard error is only a starting value, and is not written back."""
    return {
        loop: {
            name: Parameter(value, error)
            for name, value, error in zip(names or [], theta or [], std or [], strict=True)
            if value is not None and error is not None
        }
        for loop, names, theta, std in zip(
            found.loops, found.names, found.theta, found.std, strict=True
        )
    }


def _performance_values(loop: LoopSummary) -> dict[str, float | str]:
    """None until the loop has been judged, so that a priority of 0 is never a mere default."""
    if loop.verdict == "unknown" and loop.performance_as_of is None:
        return {}
    indices = {name: value for name in INDICES if (value := getattr(loop, name)) is not None}
    return {"verdict": loop.verdict, "priority": loop.priority, **indices}
