"""A gain matrix for a terminal, or for another program."""

from collections.abc import Callable
from typing import Annotated, cast, get_args

import typer
from rich.table import Table

import loopid
from loopid import InputError, MatrixReport
from loopid.reports.codes import Code
from loopid.reports.matrix import MatrixFormat
from loopid.reports.process import Channel
from loopid_cli import display

Export = Annotated[
    str | None,
    typer.Option(metavar="FORMAT", help="Print the gain matrix for control, matlab or csv."),
]
# The reasons that come with a pairing, or stand in its place.
OF_PAIRING = (
    Code.PAIRED,
    Code.STRONG_INTERACTION,
    Code.AMBIGUOUS,
    Code.NO_PAIRING,
    Code.NOT_SQUARE,
    Code.NEARLY_SINGULAR,
)


def matrix_printer(export: str | None, *, as_json: bool) -> Callable[[MatrixReport], None]:
    """Chosen first, so that a wrong flag is refused before fits that may take minutes."""
    if export is None:
        return (lambda matrix: print(matrix.model_dump_json())) if as_json else _show
    if export not in get_args(MatrixFormat):
        raise InputError("--export", f"must be one of {', '.join(get_args(MatrixFormat))}")
    if as_json:
        raise InputError("--export", "prints in place of the JSON: leave out --json")

    def write(matrix: MatrixReport) -> None:
        display.show_notes([one.message for one in matrix.reasons if one.code not in OF_PAIRING])
        print(loopid.export_matrix(matrix, cast(MatrixFormat, export)), end="")

    return write


def _show(matrix: MatrixReport) -> None:
    out = display.console()
    grade = "trusted" if matrix.trusted else "some cells are NOT TRUSTED"
    out.print(f"Gain matrix, with 95 % intervals: {grade}", style="bold")
    table = _table("", *matrix.inputs)
    for output, row in matrix.cells.items():
        cells = [_lines(cell, matrix) for cell in row.values()]
        labels = dict.fromkeys(label for cell in cells for label in cell)
        for label in sorted(labels, key=["grade", *display.FIGURES].index):
            heading = output if label == "grade" else ""
            table.add_row(heading, label, *(cell.get(label, "") for cell in cells))
    display.show_table(table)
    display.show_reasons([one for one in matrix.reasons if one.code not in OF_PAIRING])
    if matrix.rga:
        out.print("Relative gains", style="bold")
        table = _table(*matrix.inputs)
        for output, gains in zip(matrix.outputs, matrix.rga, strict=True):
            table.add_row(output, *map(display.interval, gains))
        display.show_table(table)
    pairs = [f"{output} with {name}" for output, name in (matrix.pairing or {}).items()]
    doubt = "" if matrix.trusted or not pairs else ", from cells that are not all trusted"
    out.print(f"Pairing: {', '.join(pairs) or 'none'}{doubt}", style="bold")
    display.show_reasons([one for one in matrix.reasons if one.code in OF_PAIRING])


def _table(*titles: str) -> Table:
    """A narrow terminal folds the cells, since a figure that is cut short would mislead."""
    table = Table(box=None, padding=(0, 0, 0, 2))
    for title in ("", *titles):
        table.add_column(title, overflow="fold")
    return table


def _lines(cell: Channel, matrix: MatrixReport) -> dict[str, str]:
    lines = {"grade": str(cell.grade)}
    for label, text in display.figures(cell, matrix, is_sure=cell.grade == "trusted"):
        shown = f"about {text}" if cell.grade == "rough" else text
        lines[label] = f"{lines[label]}\n{shown}" if label in lines else shown
    return lines
