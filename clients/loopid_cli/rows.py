"""The CSV file that `loopid fit --rows` writes: the recursive model after each sample."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import loopid
from loopid_cli import display

if TYPE_CHECKING:
    from loopid_tags.files.reader import Record

# A spreadsheet may begin a new cell at any of these, whatever the quotes.
_SEPARATORS = str.maketrans(dict.fromkeys(";\t\r\n", " "))


def write(path: Path, record: "Record") -> None:
    """A user's name never begins a heading, so no spreadsheet takes one for a formula."""
    rows, inputs = loopid.Loop(record.spec).filter(**record.fields()), record.spec.inputs
    headings = ["t", "y", "prediction", "innovation", "innovation_std"]
    headings += [f"{figure}.{name}" for figure in ("theta", "std") for name in rows.names]
    headings += [f"dc_gain.{name}" for name in inputs] if len(inputs) > 1 else ["dc_gain"]
    latest = rows.prediction, rows.innovation, rows.innovation_std
    table = np.column_stack([record.t, record.y, *latest, rows.theta, rows.std, rows.dc_gain])
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(heading.translate(_SEPARATORS) for heading in headings)
            writer.writerows([x if math.isfinite(x) else "" for x in row.tolist()] for row in table)
    except OSError as error:
        raise loopid.InputError("--rows", f"cannot write {path}: {error.strerror}") from None
    display.show_notes([f"Wrote {path}."])
