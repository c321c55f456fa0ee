"""From a path to a model, for a notebook or a script."""

import logging
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import loopid
from loopid.errors import InputError
from loopid.specs.loop import LoopSpec, ProcessKind
from loopid_tags.files.options import ReadOptions

if TYPE_CHECKING:
    from loopid_tags.files.record import Record

log = logging.getLogger("loopid_tags")


class Recording:
    """One loop's samples from a file, as `read` returns them.

    Attributes:
        samples: The arrays `t` (seconds), `u` (by input name), `y`, `sp` and `auto`, with NaN for
            a missing value, and `running` if it was read. They are the arguments of `Loop.update`
            and of a client's `send`.
        spec: The loop's spec, with the sample time if the reader had to choose it.
        notes: What was read, assumed and skipped, in sentences.

    Example:
        >>> test = read("examples/step_test.csv", u="OP", y="PV")
        >>> float(test.samples["t"][1] - test.samples["t"][0]), float(test.samples["y"][0])
        (5.0, 70.1)
    """

    def __init__(self, record: "Record", notes: list[str]) -> None:
        self._record = record
        self.samples: dict[str, Any] = record.fields()
        self.spec = record.spec
        self.notes = notes

    def __repr__(self) -> str:
        return f"<Recording of {len(self._record.y)} samples>"

    @cached_property
    def loop(self) -> "loopid.Loop":
        """A `Loop` that has been given every sample, for settings, responses and health.

        Check `process().usable` first: the loop itself cannot see that a file was compressed.

        Example:
            >>> test = read("examples/step_test.csv", u="OP", y="PV")
            >>> test.loop.tune().action
            'reverse'
        """
        loop = loopid.Loop(self.spec, keep_all=True)
        if skipped := loop.update(**self.samples).duplicates:
            log.warning("Skipped %d rows that share a time with the one before.", skipped)
        return loop

    def process(
        self,
        kind: ProcessKind | None = None,
        *,
        start: str | float | None = None,
        end: str | float | None = None,
    ) -> "loopid.ProcessReport":
        """The process model that `loopid fit` prints, with any doubt that the file itself raises.

        Args:
            kind: The form to fit, as for `Loop.process`.
            start: The first time to fit, written as for `--start`: "10min", "14:30", a date, or a
                value of the time column.
            end: The last time to fit, likewise.

        Returns:
            Gain, lags and dead time with their intervals, the grades and the reasons.

        Raises:
            InputError: If the kind is unknown, or a time cannot be read.

        Example:
            >>> test = read("examples/step_test.csv", u="OP", y="PV")
            >>> round(test.process("fopdt", end="36min").time_constants[0], -1)
            120.0
        """
        from loopid_tags.files.ranges import time_in

        first, last = (
            None if time is None else time_in(self._record, str(time), name)
            for name, time in (("start", start), ("end", end))
        )
        process = self.loop.process(kind, start=first, end=last)
        return self._record.judge(process, loopid.Selection(start=first, end=last))


def read(
    path: str | os.PathLike[str],
    *,
    u: str | int | Sequence[str | int],
    y: str | int,
    sp: str | int | None = None,
    mode: str | int | None = None,
    running: str | int | None = None,
    sample_time: float | None = None,
    spec: LoopSpec | Mapping[str, Any] | None = None,
    options: ReadOptions | Mapping[str, Any] | None = None,
) -> Recording:
    """Read one loop from a historian's or a logger's export, as `loopid fit` does.

    The format, the header and the times are found from the file's content. What was assumed or
    skipped is in the result's `notes`, and is logged as one warning of the logger `loopid_tags`.

    Args:
        path: Delimited text, JSON Lines, a workbook, Parquet or a MAT-file; or one of those packed
            by gzip or zip.
        u: The input's column, usually the controller's output; or a list, for several inputs. A
            column is a name, the end of one such as "OP" for "TIC-101.OP", or a number from 1.
        y: The measurement's column.
        sp: The setpoint's column.
        mode: The column of the controller's mode, in which 0 or "Man" is manual.
        running: The column that says whether the unit was running, in which 0 or "Stopped" is down.
        sample_time: Seconds between the rows of a file that has no times. A file that has them is
            resampled to it. With neither, the model's times are counts of samples.
        spec: A `LoopSpec`, or a mapping of its fields. Several inputs are named u1, u2 and so on,
            unless it names them.
        options: `ReadOptions`, or a mapping of its fields, to settle an ambiguous file. Messages
            name them as flags: for `--time-unit`, give `{"time_unit": "ms"}`.

    Returns:
        The samples, from which `process()` gives the model and `loop` all else.

    Raises:
        InputError: If the file cannot be opened or understood, or has no such column. The message
            names the line or lists the columns.
        pydantic.ValidationError: If `spec`, `sample_time` or `options` is not valid.

    Example:
        >>> test = read("examples/step_test.csv", u="OP", y="PV")
        >>> plant = test.process(end="14:36")
        >>> plant.trusted, round(plant.gain.value, 1), round(plant.dead_time.value)
        (True, 0.8, 25)
    """
    from loopid_tags.files.reader import read_file  # PyArrow is large, and few callers need it.

    columns = [str(u)] if isinstance(u, str) or not isinstance(u, Sequence) else list(map(str, u))
    fields = dict(spec or {})
    if isinstance(spec, LoopSpec):
        fields = {name: fields[name] for name in spec.model_fields_set}
    if len(columns) > 1:
        fields.setdefault("inputs", [f"u{number}" for number in range(1, len(columns) + 1)])
    if sample_time is not None:
        fields["sample_time"] = float(sample_time)
    loop_spec, file = LoopSpec.model_validate(fields), Path(path).expanduser()
    export = read_file(read_bytes(file), file.name, ReadOptions.model_validate(options or {}))
    setpoint, auto, runs = (None if name is None else str(name) for name in (sp, mode, running))
    record = export.record(columns, str(y), setpoint, auto, loop_spec, running=runs)
    log.warning("\n".join(export.notes))
    return Recording(record, export.notes)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError("file", f"cannot read {path}: {error.strerror}") from None
