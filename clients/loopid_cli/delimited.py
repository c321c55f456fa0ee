"""Plain delimited text: a row per sample, with or without a header."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loopid import InputError
from loopid.arrays import Floats
from loopid.samples import parse_time

MISSING = {"", "null", "nan", "na", "n/a", "none"}


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    rows: list[tuple[int, list[str]]]  # with their line numbers

    def position(self, column: str, flag: str) -> int:
        """A column by its name, or by its number from 1."""
        if column in self.names:
            return self.names.index(column)
        if column.isdecimal() and 1 <= int(column) <= len(self.names):
            return int(column) - 1
        raise InputError(flag, f"no column {column!r}; the file has {', '.join(self.names)}")

    def column(self, column: str, flag: str) -> Floats:
        position = self.position(column, flag)
        values = np.empty(len(self.rows))
        for index, (line, cells) in enumerate(self.rows):
            cell = cells[position].strip() if position < len(cells) else ""
            try:
                values[index] = math.nan if cell.lower() in MISSING else _value(cell, flag)
            except ValueError:
                where = f"line {line} of {self.path.name}"
                raise InputError(flag, f"cannot read {cell[:40]!r} on {where}") from None
        return values


def read_table(path: Path) -> Table:
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError("file", f"cannot read {path} as UTF-8 text: {error}") from None
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    if not numbered:
        raise InputError("file", f"{path} is empty")
    delimiter = next((mark for mark in "\t;," if mark in numbered[0][1]), None)
    texts = [line for _, line in numbered]
    cells = csv.reader(texts, delimiter=delimiter) if delimiter else map(str.split, texts)
    rows = [(number, row) for (number, _), row in zip(numbered, cells, strict=False)]
    first = [cell.strip() for cell in rows[0][1]]
    if any(_is_number(cell) for cell in first):
        return Table(path, [str(number) for number in range(1, len(first) + 1)], rows)
    return Table(path, first, rows[1:])


def _value(cell: str, flag: str) -> float:
    return parse_time(cell) if flag == "--time" and not _is_number(cell) else float(cell)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
