"""The flags that choose the data and the kind of a fit. A command takes them as one `Choice`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from loopid import InputError, Selection
from loopid.specs.loop import ProcessKind
from loopid.specs.selection import RANGE_MARK, parse_selection
from loopid_cli.flags import Command, expanded, parameters_of

if TYPE_CHECKING:
    from loopid_tags.files.reader import Record


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Choosing what to fit")


@dataclass(frozen=True)
class Choice:
    start: Annotated[
        str | None,
        _option(
            "Fit from this time: a number or an ISO 8601 date. For a file also 14:30, or 15min "
            "after its first row.",
            "TIME",
        ),
    ] = None
    end: Annotated[str | None, _option("Fit up to this time.", "TIME")] = None
    exclude: Annotated[
        list[str] | None, _option("Leave this range out. Repeatable.", "TIME..TIME")
    ] = None
    kind: Annotated[str | None, _option(f"{', '.join(get_args(ProcessKind))}.", "KIND")] = None
    fit: Annotated[str | None, _option("Instead, a saved fit of a server's loop.", "NAME")] = None

    def for_server(self) -> Selection:
        """Times are seconds on the samples' clock or ISO 8601, as the API takes them."""
        return self._selection(lambda text, _flag: text)

    def for_record(self, record: "Record") -> Selection:
        """Times are as the record's file has them. A range that misses the record is refused."""
        from loopid_tags.files.ranges import extent, time_in

        if self.fit is not None:
            raise InputError("--fit", "names a saved fit of a server's loop, and a file has none")
        chosen = self._selection(lambda text, flag: time_in(record, text, flag))
        ranges = [("--exclude", *ends) for ends in chosen.exclude]
        if chosen.start is not None:
            ranges.append(("--start", chosen.start, math.inf))
        if chosen.end is not None:
            ranges.append(("--end", -math.inf, chosen.end))
        for flag, start, end in ranges:
            if start > record.t[-1] or end < record.t[0]:
                raise InputError(flag, f"is outside the file: {extent(record)}")
        return chosen

    def _selection(self, read: Callable[[str, str], float | str]) -> Selection:
        ranges = [text.split(RANGE_MARK) for text in self.exclude or ()]
        if any(len(ends) != 2 for ends in ranges):
            raise InputError("--exclude", f"takes two times, as in --exclude 120{RANGE_MARK}180")
        fields = {
            "kind": self.kind,
            "fit": self.fit,
            "start": None if self.start is None else read(self.start, "--start"),
            "end": None if self.end is None else read(self.end, "--end"),
            "exclude": [[read(text, "--exclude") for text in ends] for ends in ranges],
        }
        try:
            return parse_selection(fields)
        except InputError as error:
            raise InputError(f"--{error.field}", error.message) from None


def with_choice(command: Command) -> Command:
    """Show typer the fields of `Choice` in place of the command's parameter `choice`."""
    return expanded(command, "choice", parameters_of(Choice), Choice)


def describe(selection: Selection) -> list[str]:
    """Notes that say how the chosen times were understood."""
    from loopid_tags.files.ranges import in_words

    start = "the start" if selection.start is None else in_words(selection.start)
    end = "the end" if selection.end is None else in_words(selection.end)
    notes = [f"Fitting from {start} to {end}."] if selection.has_range else []
    return notes + [f"Leaving out {in_words(a)} to {in_words(b)}." for a, b in selection.exclude]
