"""The data that a user chooses for one fit of the process model."""

import contextlib
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from loopid.errors import InputError, first_mistake
from loopid.specs.base import Spec
from loopid.specs.loop import ProcessKind
from loopid.times import MAX_TIME
from loopid.values.numbers import as_times

MOST_EXCLUDED = 100
LONGEST_FIT_NAME = 100
# Stands between the ends of a range that is written as text. No time contains it.
RANGE_MARK = ".."

Time: TypeAlias = float | str | date | timedelta | np.datetime64 | np.timedelta64
TimeRanges: TypeAlias = Iterable[tuple[Time, Time]]


def _seconds(time: Any) -> float:
    with contextlib.suppress(InputError):
        seconds = as_times("time", time, text=True)
        if not seconds.ndim and abs(seconds) <= MAX_TIME:
            return float(seconds)
    raise ValueError(f"{str(time)[:40]!r} is not a time in seconds (not milliseconds) or ISO 8601")


def _ends(span: Any) -> Any:
    ends = span.split(RANGE_MARK) if isinstance(span, str) else span
    if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
        shape = f"a pair of times, or text such as 120{RANGE_MARK}180"
        raise ValueError(f"each range must be {shape}, not {str(span)[:60]!r}")
    return tuple(ends)


def _fit_name(name: str) -> str:
    if not 0 < len(name) <= LONGEST_FIT_NAME or "/" in name or not name.isprintable():
        raise ValueError(f"a fit's name is 1 to {LONGEST_FIT_NAME} printable characters but '/'")
    return name


FitName = Annotated[str, AfterValidator(_fit_name)]
_Seconds = Annotated[float, BeforeValidator(_seconds)]
_Range = Annotated[tuple[_Seconds, _Seconds], BeforeValidator(_ends)]


class Rewind(Spec):
    """How far to wind a loop back."""

    to: _Seconds = Field(description="Seconds or ISO 8601. Later samples are taken back.")


def parse_rewind(to: Time) -> Rewind:
    """Raises InputError."""
    try:
        return Rewind.model_validate({"to": to})
    except ValidationError as error:
        raise first_mistake(error.errors()) from None


class Selection(Spec):
    """A time range to fit, ranges within it to leave out, and the kind of model to fit.

    Use it to overrule loopid's choice of data, say to fit one test and leave out a load upset. The
    fit is for one answer, and does not replace the loop's model. Everything within a range that
    you give is taken to be one plant. Or name a saved `fit`, to use its samples and its model.

    A time is given as seconds on the samples' clock, as ISO 8601, or as a datetime or a timedelta
    like the samples' own, and is kept as seconds. A date without a zone is UTC. Every range
    includes its ends. As for any spec, a bad field raises pydantic's `ValidationError`.

    Example:

        >>> Selection(start="1970-01-01T00:10", exclude=[(700, 760)])
        Selection(kind=None, start=600.0, end=None, exclude=[(700.0, 760.0)], fit=None)
    """

    kind: ProcessKind | None = Field(default=None, description="Left out, the spec's.")
    start: _Seconds | None = Field(default=None, description="Left out, from the first sample.")
    end: _Seconds | None = Field(default=None, description="Left out, to the latest sample.")
    exclude: list[_Range] = Field(
        default=[], max_length=MOST_EXCLUDED, description="Each is a start and an end."
    )
    fit: FitName | None = Field(default=None, description="A saved fit, in place of the others.")

    @field_validator("end")
    @classmethod
    def _follows_start(cls, end: float | None, earlier: ValidationInfo) -> float | None:
        start = earlier.data.get("start")
        if start is not None and end is not None and start >= end:
            raise ValueError("must be after the start")
        return end

    @field_validator("exclude")
    @classmethod
    def _run_forward(cls, ranges: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(start >= end for start, end in ranges):
            raise ValueError("each range must start before it ends")
        return ranges

    @field_validator("fit")
    @classmethod
    def _stands_alone(cls, fit: str | None, earlier: ValidationInfo) -> str | None:
        if fit and any(value not in (None, []) for value in earlier.data.values()):
            raise ValueError("is not fitted again: leave out kind, start, end and exclude")
        return fit

    @property
    def has_range(self) -> bool:
        """Whether the user's range stands in place of the one that the fit would choose."""
        return self.start is not None or self.end is not None

    @property
    def is_empty(self) -> bool:
        """Whether nothing is chosen, so that the loop's usual model is meant."""
        return not (self.kind or self.has_range or self.exclude or self.fit)


SelectionLike: TypeAlias = Selection | Mapping[str, Any] | None


def fit_name(name: Any) -> str:
    """The name, if a saved fit can have it. Raises `InputError`."""
    return parse_selection({"fit": "" if name is None else name}).fit or ""


def parse_selection(given: SelectionLike) -> Selection:
    """A selection from its fields. Raises `InputError`, which names the one at fault."""
    try:
        return Selection.model_validate({} if given is None else given)
    except ValidationError as error:
        [first, *_] = error.errors()
        raise first_mistake([{**first, "loc": first["loc"][:1] or ("selection",)}]) from None
