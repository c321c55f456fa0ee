"""What a loop was doing, and when."""

from typing import Literal

from pydantic import Field

from loopid.reports.base import Real, Report

EpisodeKind = Literal["regulating", "test", "manual", "limited", "down", "sensor", "gap"]


class Episode(Report):
    """A time in which a loop did one thing. It ends where the next begins.

    - `regulating`: the controller was at work.
    - `test`: the output or the setpoint was stepped, and the plant was answering.
    - `manual`: the controller was off.
    - `limited`: its output stood at a limit.
    - `down`: the unit was not running.
    - `sensor`: the measurement was frozen, or at the end of its range.
    - `gap`: no samples came.
    """

    kind: EpisodeKind
    start: float = Field(description="In seconds.")
    end: float


class Mark(Report):
    """A moment at which the plant changed (`plant_changed`), or the settings did (`retuned`).

    Other codes may be added.
    """

    code: str
    t: float
    message: str


class Habits(Report):
    """How a loop's signals are made and logged, as far as its retained samples show.

    Each is null if the signal has no such habit.
    """

    sensor_interval: Real = Field(default=None, description="Seconds between fresh readings of y.")
    scan: Real = Field(default=None, description="Seconds between the controller's moves.")
    resolution: Real = Field(default=None, description="The step to which u is rounded.")
    u_low: Real = Field(default=None, description="A limit at which u was seen to stay.")
    u_high: Real = None


class TimelineReport(Report):
    """A loop's life, as `episodes` and `marks` in the order of time, and its signals' `habits`.

    It reaches back two months. Where the samples themselves are no longer retained, it has only
    the longest episodes of each day, and a test counts as `manual` or `regulating`.
    """

    episodes: list[Episode] = []
    marks: list[Mark] = []
    habits: Habits = Habits()
    as_of: Real = Field(default=None, description="Time of the latest sample.")
