"""A file's record, fitted in this process."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

import loopid
from loopid.reports.performance import PerformanceReport
from loopid_cli import display
from loopid_cli.compilation import compile_for_later, fed_loop
from loopid_service.machine import usable_cores

if TYPE_CHECKING:
    from loopid_tags.files.reader import Record

A = TypeVar("A")
R = TypeVar("R")

# Seconds of fitting from which more processes pay: each takes about two to start.
WORTH_PROCESSES = 5.0


@dataclass(frozen=True)
class FittedRecord:
    """`process` is the model of the `selection`, with any doubt that the file itself raises."""

    loop: "loopid.Loop"
    selection: loopid.Selection
    process: loopid.ProcessReport
    record: "Record"

    @cached_property
    def chosen_loop(self) -> "loopid.Loop":
        """A loop that has had only the samples within the selection's ranges."""
        if not (self.selection.has_range or self.selection.exclude):
            return self.loop
        kept = self.record.within(self.selection)
        loop = loopid.Loop(self.record.spec, keep_all=True)
        edges = np.flatnonzero(np.diff(kept, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            loop.update(**self.record.fields(slice(first, stop)))
        return loop

    @cached_property
    def performance(self) -> PerformanceReport:
        """Of the chosen samples. Any doubt that the file itself raises follows its reasons."""
        found, doubt = self.chosen_loop.performance(), self.record.compression(self.selection)
        if doubt is None or any(reason.code == doubt.code for reason in found.reasons):
            return found
        return found.model_copy(update={"reasons": [*found.reasons, doubt]})


def fit_record(record: "Record", selection: loopid.Selection) -> FittedRecord:
    """Every sample of the record is open to the fit, however long it is."""
    loop, skipped = fed_loop(record.spec, len(record.y), record.fields)
    compile_for_later()
    if skipped:
        display.show_notes([f"Skipped {skipped} rows that share a time with the one before."])
    process = record.judge(loop.process(**dict(selection)), selection)
    return FittedRecord(loop, selection, process, record)


def on_every_core(work: Callable[[A], R], items: Mapping[str, A]) -> dict[str, R]:
    """`work` on each item, with a bar of progress. It and they must pickle."""
    names, found = list(items), dict[str, R]()
    with display.progress() as bar:
        task = bar.add_task("Fitting", total=len(names))
        spent = list[float]()
        # The first loads the kernels, so only the later ones tell what the rest will take.
        while names and not _is_worth_processes(spent[1:], len(names)):
            began, name = time.perf_counter(), names.pop(0)
            found[name] = work(items[name])
            spent.append(time.perf_counter() - began)
            bar.advance(task)
        if names:
            count, context = min(usable_cores(), len(names)), multiprocessing.get_context("spawn")
            with _without_working_folder(), ProcessPoolExecutor(count, context) as pool:
                for name, result in zip(
                    names, pool.map(work, [items[name] for name in names]), strict=True
                ):
                    found[name] = result
                    bar.advance(task)
    return found


@contextmanager
def _without_working_folder() -> Iterator[None]:
    """A spawned process would otherwise take a user's signal.py there for Python's own."""
    before, os.environ["PYTHONSAFEPATH"] = os.environ.get("PYTHONSAFEPATH", ""), "1"
    try:
        yield
    finally:
        os.environ["PYTHONSAFEPATH"] = before


def _is_worth_processes(spent: list[float], left: int) -> bool:
    return bool(spent) and usable_cores() > 1 and left * sum(spent) / len(spent) > WORTH_PROCESSES
