"""A file that has been read, and the loops that can be made of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from loopid.arrays import Floats, Ints
from loopid.errors import InputError
from loopid.specs.loop import LoopSpec, TimeBasis
from loopid_tags.files.clock import Clock
from loopid_tags.files.grid import Grid, distinct, filled, matches
from loopid_tags.files.layouts import Layout, Table
from loopid_tags.files.names import find, listing
from loopid_tags.files.numbers import read_numbers
from loopid_tags.files.preview import Preview, TagPreview, guess_roles
from loopid_tags.files.record import (
    Record,
    align,
    check_samples,
    is_uneven_log,
    regular_step,
    slot_step,
    with_basis,
    with_step,
)
from loopid_tags.files.states import read_state
from loopid_tags.files.tag import Tag
from loopid_tags.files.uneven import changes_pace
from loopid_tags.files.values import Values, merge_repeats, step_times, with_rows_before
from loopid_tags.mapping import OPTIONAL_ROLES, LoopTags, Plant
from loopid_tags.series import Series, as_flags, read_mode, read_running

# Enough to recognise the columns by.
PREVIEW_ROWS = 10
# A sample time within this share of the rows' own step is that step.
SAME_STEP = 0.05
# The signals that are stepped in a test.
MOVED = ("--u", "--sp")
# The columns that have words of their own. As a mode, `open` may well mean an open loop.
STATES: dict[str, Callable[[str], float]] = {"--mode": read_mode, "--running": read_running}
# A column with less than this share of its cells filled is sparse: a log of changes, not samples.
DENSE = 0.5
# If over this share of the values repeat a time, the times are coarser than the samples. It is
# under a half, which is what two samples to each time give.
MOST_REPEATS = 0.4


@dataclass(frozen=True)
class Export:
    layout: Layout
    tags: list[Tag]
    table: Table

    @property
    def notes(self) -> list[str]:
        """What was read and skipped. Making a record adds to them."""
        return list(dict.fromkeys(self.table.notes))

    @property
    def contents(self) -> str:
        """The tags, for a message."""
        return f"the file has {listing([tag.name for tag in self.tags])}"

    def tag(self, name: str, flag: str) -> Tag:
        """The tag that a user means. A refusal also says why names differ from the file's own."""
        try:
            return find(self.tags, name, flag)
        except InputError as error:
            raise InputError(flag, ". ".join([error.message, *self.table.splits[:1]])) from None

    def preview(self) -> Preview:
        columns = self.table.columns
        return Preview(
            layout=self.layout,
            columns=[TagPreview.model_validate(tag, from_attributes=True) for tag in self.tags],
            header=[column.name for column in columns],
            rows=Grid([c.cells for c in columns], self.table.lines).rows(PREVIEW_ROWS),
            row_count=len(self.table.lines),
            notes=self.notes,
            guess=guess_roles([tag.name for tag in self.tags]),
        )

    def loops(self, plant: Plant) -> list[LoopTags]:
        """The plant's loops, less any optional tag that a pattern does not find here."""
        names = {tag.name for tag in self.tags}
        loops = []
        for loop in plant.resolve(names):
            named = {*names, *plant.named_tags, None}
            absent = [role for role in OPTIONAL_ROLES if getattr(loop, role) not in named]
            self.table.notes.extend(f"There is no {getattr(loop, role)}." for role in absent)
            loops.append(loop.model_copy(update=dict.fromkeys(absent)))
        if not loops:
            raise InputError("--y", f"no loop fits {', '.join(plant.patterns)}; {self.contents}")
        return loops

    def record(
        self,
        u: list[str],
        y: str,
        sp: str | None = None,
        mode: str | None = None,
        spec: LoopSpec | None = None,
        *,
        running: str | None = None,
        plant: Plant | None = None,
        auto_values: list[float] | None = None,
        max_samples: int | None = None,
    ) -> Record:
        """One loop's samples. A `plant` gives its tags' rules; `u` is in the spec's order.

        A record of more than `max_samples` is refused, before all of them are made.
        """
        spec = spec or LoopSpec()
        if len(spec.inputs) != len(u):
            raise InputError("--u", f"the spec has {len(spec.inputs)} inputs: give --u for each")
        wanted = [*(("--u", name) for name in u), ("--y", y), ("--sp", sp), ("--mode", mode)]
        wanted.append(("--running", running))
        if not (y and all(u)):
            raise InputError("--u" if y else "--y", f"is needed; {self.contents}")
        chosen = [(flag, self.tag(name, flag)) for flag, name in wanted if name]
        if spec.model.has_inputs and any(tag is chosen[len(u)][1] for _, tag in chosen[: len(u)]):
            raise InputError("--y", f"{chosen[len(u)][1].name} is also given as an input")
        clocks, spec = self._clocks([tag for _, tag in chosen], len(u), spec)
        chosen = [
            (flag, replace(tag, clock=own)) for (flag, tag), own in zip(chosen, clocks, strict=True)
        ]
        values = [self._values(tag, flag) for flag, tag in chosen]
        measured = values[len(u)]
        ruled = plant is not None and any(plant.rule_for(t.name).between for _, t in chosen)
        moved = [column for (flag, _), column in zip(chosen, values, strict=True) if flag in MOVED]
        steps = step_times(moved)
        if len(steps):
            self.table.notes.append(
                f"Steps logged as two rows of one time, and kept: {len(steps)}."
            )
        clock = chosen[len(u)][1].clock
        origin = 0.0 if measured.t is None else float(measured.t[0])
        if measured.t is None and len({id(tag.rows) for _, tag in chosen}) > 1:
            raise InputError("--time", "is needed, since these tags are on different rows")
        if measured.t is None or self._keeps_rows(values, measured.t, spec, ruled):
            if measured.t is not None and (step := regular_step(measured.t)):
                values = [with_rows_before(column, steps, step) for column in values]
                measured = values[len(u)]
            check_samples(len(measured.value), max_samples)
            columns = [column.value for column in values]
            runs = as_flags(columns.pop()) if running else None
            auto = as_flags(columns.pop(), auto_values) if mode else None
            setpoint = columns.pop() if sp else None
            slots: Floats = np.arange(len(measured.value), dtype=float) * (spec.sample_time or 1.0)
            t = slots if measured.t is None else measured.t
            record = Record(
                spec, t, columns[:-1], columns[-1], setpoint, auto, measured.t is not None
            )
            return replace(record, clock=clock, origin=origin, running=runs)
        names = [tag.name for _, tag in chosen]
        if len({(tag.name, tag.number) for _, tag in chosen}) > len(set(names)):
            names = [str(tag.number) for _, tag in chosen]
        by_name = dict(zip(names, map(self._news, values), strict=True))
        loop = LoopTags(
            id="file",
            running=names.pop() if running else None,
            mode=names.pop() if mode else None,
            sp=names.pop() if sp else None,
            y=names.pop(),
            u=dict(zip(spec.inputs, names, strict=True)),
            auto_values=auto_values,
        )
        is_uneven = is_uneven_log(loop, self._events(by_name), plant)
        step = spec.sample_time or slot_step(loop, self._events(by_name), is_uneven=is_uneven)
        spec = with_step(spec, step)
        by_name = {name: with_rows_before(news, steps, step) for name, news in by_name.items()}
        record = align(loop, self._events(by_name), plant, spec, max_samples, is_uneven=is_uneven)
        how = "interpolated" if self.table.options.interpolate else "held (see --interpolate)"
        how = f"values between events {'as the plant file says' if ruled else how}"
        if is_uneven:
            how = "no measurement where the uneven rows have none"
        self.table.notes.append(f"Tags aligned every {step:g} s (see --sample-time), with {how}.")
        if doubt := record.compression():
            self.table.notes.append(f"{loop.y}: {doubt.message}")
        return replace(record, clock=clock, origin=origin)

    def _clocks(
        self, tags: list[Tag], measured: int, spec: LoopSpec
    ) -> tuple[list[Clock | None], LoopSpec]:
        """The tags' clocks as far as they hold, and the spec with what is known of the time."""
        notes, clock, clocks = self.table.notes, tags[measured].clock, [tag.clock for tag in tags]
        guess = clock.counting if clock and clock.counting and clock.counting.is_guess else None
        if clock and clock.tentative and self.layout != "long":
            if any(tag.cells is clock.cells for tag in tags):
                notes.append(f"Column {clock.tentative} is a signal here, so it gives no times.")
                clock = None
            elif clock.is_guess and spec.sample_time:
                notes.append(f"Rows are {spec.sample_time:g} s apart, as the sample time says.")
                clock = None
        if clock and spec.sample_time:
            clocks = [own and own.given(spec.sample_time) for own in clocks]
            clock = clocks[measured]
        counting = clock.counting if clock else None
        if guess and counting != guess:
            notes[:] = [note for note in notes if note != guess.note]
            notes.extend([counting.note] if counting else [])
        if clock:
            return clocks, with_basis(spec, counting.basis if counting else None)
        if spec.sample_time is None and (period := self.table.period):
            notes.append(f"Rows are {period.seconds:g} s apart, as the file says: {period.source}.")
            spec = with_step(spec, period.seconds)
        elif spec.sample_time is None:
            notes.append("No times, so lags are counted in samples; --sample-time gives seconds.")
            spec = with_basis(spec, TimeBasis.SAMPLES)
        return [None] * len(tags), spec

    def _keeps_rows(self, values: list[Values], t: Floats, spec: LoopSpec, ruled: bool) -> bool:
        """Whether the rows are samples as they stand, rather than events."""
        if self.layout == "long" or not all(np.array_equal(np.asarray(v.t), t) for v in values):
            return False
        if len(t) < 2:
            return True
        if (step := regular_step(t)) is None or changes_pace(t):
            return False
        # In a sparse column an empty cell means no news, not a missing value.
        least = 1.0 if ruled or self.table.options.interpolate else DENSE
        dense = all(column.written.mean() >= least for column in values)
        return dense and abs((spec.sample_time or step) - step) <= SAME_STEP * step

    def _news(self, values: Values) -> Values:
        # In a long file an empty value is an event: the historian's NULL.
        return values if self.layout == "long" else values.keep(values.written)

    def _events(self, by_name: dict[str, Values]) -> list[Series]:
        lines = self.table.options.interpolate
        return [Series(name, np.asarray(v.t), v.value, lines) for name, v in by_name.items()]

    def _values(self, tag: Tag, flag: str) -> Values:
        note, t = self.table.notes.append, None
        rows = np.arange(len(self.table.lines)) if tag.rows is None else tag.rows
        if tag.clock:
            rows, t, backwards = tag.clock.ordered(rows)
            if backwards:
                note("The rows are newest first, and were turned round.")
        values = self._read(tag, rows, flag)
        if t is None:
            return values
        merged = merge_repeats(replace(values, t=t))
        repeats = int(values.written.sum() - merged.written.sum())
        if flag in MOVED:
            repeats -= int(merged.leaves_level.sum())
        if repeats:
            if (
                repeats > MOST_REPEATS * len(t)
                and not (np.diff(values.value)[np.diff(t) == 0] == 0).all()
            ):
                cause = f"{repeats} of the {len(t)} values of {tag.name} share a time with another"
                advice = "export finer times, or give --time none and --sample-time"
                raise InputError("--time", f"{cause}: {advice}")
            note(f"{tag.name}: skipped {repeats} rows that share a time; the last one stands.")
        return merged

    def _read(self, tag: Tag, rows: Ints, flag: str) -> Values:
        table, cells = self.table, tag.cells.take(rows)
        lines, written = table.lines[rows], filled(cells)
        value = read_numbers(cells, lines, table.options.decimal, table.decimal)
        words = np.isnan(value) & written
        # "Off" is a mode or a switch's position, but among numbers it is a lack of one.
        if words.any() and (flag in STATES or np.isnan(value).all()):
            texts, which = distinct(cells.filter(words))
            states = np.array([STATES.get(flag, read_state)(text) for text in texts])
            value[words] = states[which]
            read = [f"{text} is {k:g}" for text, k in zip(texts, states, strict=True) if k >= 0]
            if read and flag != "--mode":
                table.notes.append(f"{tag.name}: {listing(read)}.")
            words &= np.isnan(value)
        if np.isnan(value).all():
            seen = f": line {lines[0]} has {cells[0].as_py()[:40]!r}" if len(rows) else ""
            raise InputError(flag, f"{tag.name} has no numbers{seen}")
        if words.any():
            examples = ", ".join(repr(text[:40]) for text in distinct(cells.filter(words))[0][:3])
            where = f"{examples}; first on line {lines[words].min()}"
            if matches(cells.filter(words), "resize to show.*").any():
                where += "; PI DataLink cut the export short"
            table.notes.append(f"{tag.name}: {words.sum()} cells are not numbers ({where}).")
        if self.layout == "wide" and not written.all():
            table.notes.append(f"{tag.name}: {(~written).sum()} cells are empty.")
        values = Values(None, value, written, value)
        if tag.good is None or not (bad := ~tag.good[rows] & written).any():
            return values
        if bad.sum() == written.sum():
            raise InputError("--quality", f"every value of {tag.name} is bad; or give `ignore`")
        table.notes.append(f"{tag.name}: {bad.sum()} values of bad quality are taken as missing.")
        value = np.where(bad, np.nan, value)
        return Values(None, value, written, value)
