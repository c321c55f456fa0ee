"""A matrix as text for other tools. Names never leave their quotes."""

import csv
import io
import math
from typing import get_args

import numpy as np

from loopid.errors import InputError
from loopid.reports.batch import as_cell
from loopid.reports.codes import Code
from loopid.reports.matrix import MatrixFormat, MatrixReport
from loopid.transfer.channels import estimate_of
from loopid.tuning.export import matlab_names, matlab_tf

# Step responses are listed for so many settling times, on a multiple of the sample time that
# gives no more than this many rows.
LISTED, MOST_ROWS = 1.5, 2000


def export_matrix(matrix: MatrixReport, format: MatrixFormat = "control") -> str:
    """A gain matrix as Python or MATLAB source, or as step-response coefficients.

    Args:
        matrix: From `gain_matrix`, or from a client's `matrix`.
        format: "control" for python-control, with Padé approximants for the dead times; "matlab";
            or "csv", with a column for each output and input, whose heading ends in its grade.

    Returns:
        The text. Source defines `plant`, and warns in a comment of each cell that is not trusted.

    Raises:
        InputError: If the format is none of those.

    Example:
        >>> loop = Loop()
        >>> u = np.repeat([0.0, 1, -1, 2, 0], 60)
        >>> _ = loop.update(u=u, y=np.convolve(u, np.append(0, 0.8 ** np.arange(60)))[:300])
        >>> export_matrix(gain_matrix({"level": loop.process()}), "csv").splitlines()[0]
        't,level / u (trusted)'
    """
    if format not in get_args(MatrixFormat):
        raise InputError("format", f"must be one of {', '.join(get_args(MatrixFormat))}")
    if format == "csv":
        return _coefficients(matrix)
    is_counted = any(reason.code == Code.SAMPLE_TIME_ASSUMED for reason in matrix.reasons)
    unit = "samples" if is_counted else "seconds"
    notes = [f"A gain matrix from loopid, with a row for each output. Times are {unit}."]
    notes += [
        f"NOT TRUSTED: the effect of {name!r} on {output!r} is {cell.grade}."
        for output, row in matrix.cells.items()
        for name, cell in row.items()
        if cell.grade in ("rough", "unknown")
    ]
    mark, lines = ("%", _matlab(matrix)) if format == "matlab" else ("#", _python(matrix))
    return "\n".join([*(f"{mark} {note}" for note in notes), *lines, ""])


def _python(matrix: MatrixReport) -> list[str]:
    rows = [[cell.rational() for cell in row.values()] for row in matrix.cells.values()]
    lines = ["import control", "", f"outputs = {matrix.outputs!r}", f"inputs = {matrix.inputs!r}"]
    for side, name in enumerate(("num", "den")):
        lines += [f"{name} = [", *(f"    {[cell[side] for cell in row]}," for row in rows), "]"]
    return [*lines, "plant = control.tf(num, den)"]


def _matlab(matrix: MatrixReport) -> list[str]:
    rows = [
        ", ".join(matlab_tf(cell, "IODelay") for cell in row.values())
        for row in matrix.cells.values()
    ]
    return [
        "plant = [" + "; ...\n    ".join(rows) + "];",
        f"plant.InputName = {matlab_names(matrix.inputs)};",
        f"plant.OutputName = {matlab_names(matrix.outputs)};",
    ]


def _coefficients(matrix: MatrixReport) -> str:
    """As a predictive controller takes them: the answer to a unit step, at each sample after it."""
    forms = {
        f"{output} / {name} ({cell.grade})": estimate.form
        for output, row in matrix.cells.items()
        for name, cell in row.items()
        if (estimate := estimate_of(cell))
    }
    step, horizon = (
        matrix.sample_time or 1.0,
        LISTED * max(form.settling() for form in forms.values()),
    )
    step *= math.ceil(horizon / step / MOST_ROWS) or 1
    t = step * np.arange(1, math.ceil(horizon / step) + 2, dtype=np.float64)
    table = np.column_stack([t, *(form.step(t) + 0.0 for form in forms.values())])
    text = io.StringIO()
    rows = ([f"{value:.8g}" for value in row] for row in table.tolist())
    csv.writer(text, lineterminator="\n").writerows([["t", *map(as_cell, forms)], *rows])
    return text.getvalue()
