"""Where a command gets a process model: a file, a server, or what `loopid fit --json` printed."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import orjson
import typer
from pydantic import ValidationError

from loopid import InputError, LoopSpec, ProcessReport, Selection, Tuning, TuningReport
from loopid.errors import first_mistake
from loopid.reports.performance import PerformanceReport
from loopid.specs.tuning import TuningOptions, completed
from loopid_cli import display, records
from loopid_cli.choice import Choice, describe
from loopid_cli.fitting import FittedRecord, fit_record
from loopid_cli.flags import READING, Command, Flags, as_typed, expanded, parameters_of
from loopid_client import Client, ConnectError, ServiceError
from loopid_client.link import DEFAULT_URL

# `tune` has a --time-unit for the controller's terms, so the file's needs another name.
FILE_TIME_UNIT = "--file-time-unit"

LoopArgument = Annotated[str | None, typer.Argument(help="A loop of the server.")]
Url = Annotated[str, typer.Option(envvar="LOOPID_URL", help="The server.")]
Saved = Annotated[
    Path | None,
    typer.Option("--from", help="Instead, the output of `loopid fit --json`; - for stdin."),
]


@dataclass(frozen=True)
class Source:
    """`columns` are the fields of `Flags` that were given, which make `name` that of a file."""

    name: str | None
    url: str
    saved: Path | None
    columns: dict[str, Any]

    def process(self, choice: Choice) -> ProcessReport:
        if self._is_file():
            return self._fitted(choice).process
        with self._hinting():
            return process_of(self.name, self.url, self.saved, choice.for_server())

    def tune(self, options: TuningOptions, choice: Choice) -> tuple[TuningReport, ProcessReport]:
        """The settings, worked out where the loop's history is, and the model behind them."""
        from loopid.tuning.advice import tune

        if self._is_file():
            fitted = self._fitted(choice)
            tuning = _completed(options, fitted.loop.spec)
            if fitted.process.usable:
                return fitted.loop.tune(tuning, selection=fitted.selection), fitted.process
            # The file itself may have raised the doubt, which the loop knows nothing of.
            return tune(fitted.process, tuning, fitted.loop.performance()), fitted.process
        selection = choice.for_server()
        if self.name is None or self.saved is not None:
            process, performance = _printed_fit(self.name, self.saved, selection)
            return tune(process, _completed(options, LoopSpec()), performance), process
        with self._hinting(), Client(self.url, retry_for=0) as client:
            report = client.tune(self.name, options.given, fresh=True, selection=selection)
            return report, client.process(self.name, **dict(selection))

    def _is_file(self) -> bool:
        if self.name is None and self.saved is None:
            raise InputError("loop", "name a file with --u and --y, a server's loop, or --from")
        # No loop has a slash in its id.
        return bool(self.columns or "/" in (self.name or ""))

    @contextmanager
    def _hinting(self) -> Iterator[None]:
        """Say how to read a file, if the server fails and one has the loop's name."""
        try:
            yield
        except (ConnectError, ServiceError):
            if os.path.isfile(self.name or ""):  # noqa: PTH113 (pathlib fails on a long id)
                display.show_notes([f"To read the file {self.name}, give --u and --y."])
            raise

    def _fitted(self, choice: Choice) -> FittedRecord:
        if self.name is None or self.saved is not None:
            raise InputError("file", "name one file to read with --u and --y, and no --from")
        found = records.load(Flags(Path(self.name), **self.columns))
        if found.many:
            raise InputError("--y", "must name the column of one loop")
        [record] = found.loops.values()
        selection = choice.for_record(record)
        display.show_notes(describe(selection))
        return fit_record(record, selection)


def _completed(options: TuningOptions, spec: LoopSpec) -> Tuning:
    try:
        return completed(options, spec)
    except ValidationError as error:
        raise InputError("flags", first_mistake(error.errors()).message) from None


def _source(
    name: Annotated[
        str | None,
        typer.Argument(metavar="FILE|LOOP", help="A file, with --u and --y; or a server's loop."),
    ] = None,
    url: Url = DEFAULT_URL,
    saved: Saved = None,
    file_time_unit: Annotated[
        str | None,
        typer.Option(
            FILE_TIME_UNIT, help="ns, us, ms, s, min, h, d or excel.", rich_help_panel=READING
        ),
    ] = None,
    **columns: Any,
) -> Source:
    columns["time_unit"] = file_time_unit
    given = {
        key: value for key, value in columns.items() if value is not None and value is not False
    }
    return Source(name, url, saved, given)


def with_source(command: Command) -> Command:
    """Show typer every way to name a model, in place of the command's parameter `source`."""
    *named, _ = parameters_of(_source)
    columns = [p for p in parameters_of(Flags) if p.name not in ("file", "plant", "time_unit")]
    return expanded(command, "source", [*named[:-1], *columns, named[-1]], _source)


def tune_command(flags: Flags, choice: Choice, *more: str) -> str:
    """The command line that gives settings for the fit that these flags describe."""
    words = ["loopid", "tune", str(flags.file)]
    for flag, value in (*as_typed(flags), *as_typed(choice)):
        if flag != "--file":
            words.append(FILE_TIME_UNIT if flag == "--time-unit" else flag)
            words += [] if value is None else [value]
    return " ".join(map(_quoted_for_windows if os.name == "nt" else shlex.quote, [*words, *more]))


def _quoted_for_windows(word: str) -> str:
    """cmd keeps single quotes as part of a word. It and PowerShell both take double ones."""
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    # Backslashes are doubled only before a quote, the closing one included.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def process_of(
    loop: str | None, url: str, saved: Path | None, selection: Selection | None = None
) -> ProcessReport:
    selection = selection or Selection()
    if loop is not None and saved is None:
        with Client(url, retry_for=0) as client:
            return client.process(loop, **dict(selection), fresh=True)
    return _printed_fit(loop, saved, selection)[0]


def _printed_fit(
    loop: str | None, saved: Path | None, selection: Selection
) -> tuple[ProcessReport, PerformanceReport]:
    """An older version printed no performance, and then it is empty."""
    if loop is not None or saved is None:
        raise InputError("loop", "name either a loop of the server, or a file with --from")
    if not selection.is_empty:
        raise InputError("--from", "is fitted already: choose the data and kind in `loopid fit`")
    try:
        data = sys.stdin.buffer.read() if str(saved) == "-" else saved.read_bytes()
    except OSError as error:
        raise InputError("--from", f"cannot read {saved}: {error.strerror}") from None
    try:
        # PowerShell saves redirected output as UTF-16.
        text = data.decode("utf-16" if data[:2] == b"\xff\xfe" else "utf-8-sig")
        printed = orjson.loads(text)
    except ValueError as error:
        raise InputError("--from", f"is not JSON in UTF-8 or UTF-16: {error}") from None
    try:
        process = ProcessReport.model_validate(printed["process"])
        return process, PerformanceReport.model_validate(printed.get("performance") or {})
    except (ValueError, KeyError, TypeError):
        raise InputError("--from", "is not what `loopid fit --json` prints for one loop") from None
