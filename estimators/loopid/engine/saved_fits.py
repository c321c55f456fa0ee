"""Saved fits as attachments of a loop. docs/storage.md describes them.

A fit has two: its record as JSON, and its samples, which few reports need. Storage cannot drop one
attachment, so a loop has a fixed number of places for them, and an empty one is free.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from loopid.engine.snapshot import Snapshot
from loopid.errors import StateError
from loopid.reports.fits import NoRoomForFitError, SavedFit, UnknownFitError
from loopid.signals.stretch import Stretch

# With these sizes, each attachment is within a NATS message, and a full export within the 16 MiB
# that a server takes by default. The full-rate history of eight inputs still needs no averaging.
MOST_FITS = 12
MOST_SAMPLE_BYTES = 900_000
MOST_RECORD_BYTES = 200_000
# The name of each place's record, and that of its samples.
PLACES = {f"fit{place}": f"fit{place}-samples" for place in range(MOST_FITS)}
ATTACHMENTS = [*PLACES, *PLACES.values()]
# The signals that come before the inputs: y, the setpoint and the mode.
_OTHERS = 3


class ToSave(NamedTuple):
    fit: SavedFit
    samples: bytes


@dataclass(frozen=True, eq=False)
class _WithSavedSamples(Snapshot):
    stretches: list[Stretch] = field(default_factory=list)

    @cached_property
    def sample_time(self) -> float | None:
        return self.stretches[0].step

    @cached_property
    def history(self) -> list[Stretch]:
        return self.stretches

    @cached_property
    def long_history(self) -> list[Stretch]:
        return self.stretches


def records(attachments: Mapping[str, bytes]) -> dict[str, SavedFit]:
    """By place."""
    try:
        return {
            place: SavedFit.model_validate_json(record)
            for place in PLACES
            if (record := attachments.get(place))
        }
    except ValidationError as error:
        raise StateError("the state is damaged: a saved fit cannot be read") from error


def listed(attachments: Mapping[str, bytes]) -> list[SavedFit]:
    return sorted(records(attachments).values(), key=lambda fit: (fit.end, fit.name))


def find(attachments: Mapping[str, bytes], name: str) -> tuple[str, SavedFit]:
    """The place and the record of the fit of that name."""
    for place, fit in records(attachments).items():
        if fit.name == name:
            return place, fit
    raise UnknownFitError("fit", f"the loop has no saved fit {name!r}")


def placed(attachments: Mapping[str, bytes], new: ToSave, replace: bool) -> dict[str, bytes]:
    """The attachments to write beside these. The same fit again takes its own place."""
    taken, name = records(attachments), new.fit.name
    place = next((place for place, fit in taken.items() if fit.name == name), None)
    if place and taken[place] != new.fit and not replace:
        raise NoRoomForFitError("name", f"{name!r} is taken: choose another, or ask to replace it")
    if not (place := place or next((place for place in PLACES if place not in taken), None)):
        raise NoRoomForFitError("name", f"a loop keeps {MOST_FITS} fits at most: delete one")
    return {place: new.fit.model_dump_json().encode(), PLACES[place]: new.samples}


def removed(attachments: Mapping[str, bytes], name: str) -> dict[str, bytes]:
    """The attachments to write, so that the place of that fit is free."""
    place, _ = find(attachments, name)
    return {place: b"", PLACES[place]: b""}


def samples_of(loop: Snapshot, attachments: Mapping[str, bytes], name: str) -> Snapshot:
    """The loop, with the samples of that fit as its history."""
    place, fit = find(attachments, name)
    spec = loop.spec.model_copy(update={"inputs": list(fit.process.inputs)})
    stretches = read_samples(fit, attachments.get(PLACES[place], b""))
    return _WithSavedSamples(spec, loop.row, stretches=stretches)


def most_samples(inputs: int) -> int:
    return (MOST_SAMPLE_BYTES - 8 * (_OTHERS + inputs)) // _row(inputs).itemsize


def write_samples(stretches: list[Stretch]) -> bytes:
    """An origin for each signal, and then the rows, in single precision as in the history."""
    whole = Stretch.joined(stretches)
    values = np.column_stack([whole.y, whole.sp, whole.auto, whole.u])
    known = (signal[np.isfinite(signal)] for signal in values.T)
    origin = np.array([np.median(signal) if len(signal) else 0.0 for signal in known], "<f8")
    rows = np.zeros(len(whole), _row(whole.u.shape[1]))
    rows["t"], rows["values"] = whole.t, values - origin
    rows["follows_gap"][np.cumsum([len(one) for one in stretches[:-1]], dtype=int)] = 1
    return origin.tobytes() + rows.tobytes()


def read_samples(fit: SavedFit, data: bytes) -> list[Stretch]:
    inputs = len(fit.process.inputs)
    row, signals = _row(inputs), _OTHERS + inputs
    if len(data) != 8 * signals + fit.samples * row.itemsize:
        raise StateError(f"the state is damaged: the samples of the fit {fit.name!r} are not whole")
    origin, rows = np.frombuffer(data, "<f8", signals), np.frombuffer(data, row, offset=8 * signals)
    stretches = []
    for part in np.split(rows, 1 + np.flatnonzero(rows["follows_gap"][1:])):
        with np.errstate(all="ignore"):
            values = part["values"] + origin
        y, sp, auto = values.T[:_OTHERS]
        u, t = values[:, _OTHERS:], part["t"].copy()
        stretches.append(Stretch(t, u, y, sp, auto, fit.sample_time))
    return stretches


def _row(inputs: int) -> np.dtype[np.void]:
    return np.dtype([("t", "<f8"), ("follows_gap", "u1"), ("values", "<f4", (_OTHERS + inputs,))])
