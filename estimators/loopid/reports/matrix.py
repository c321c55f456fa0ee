"""Several loops that share their inputs, as one model."""

from typing import Any, Literal

from pydantic import Field

from loopid.reports.base import Interval, Real, Reason, Report
from loopid.reports.process import Channel

MatrixFormat = Literal["control", "matlab", "csv"]


class MatrixReport(Report):
    """The effect of each input on each output, and which input should control which.

    - `cells[output][input]` is a model with its `grade`. Rely only on those that are `trusted`,
      or `none`, where the input does next to nothing.
    - `rga` has the relative gains, a row for each output. One near 1 marks a good pair, and a
      negative one a pair whose gain changes sign when the other loops are closed.
    - `pairing` gives each output its input, and `reasons` say why, or why there is none.
    """

    outputs: list[str]
    inputs: list[str]
    cells: dict[str, dict[str, Channel]]
    rga: list[list[Interval]] | None = Field(
        default=None,
        description="Null unless the matrix is square, tested, and sure of its determinant's sign.",
    )
    pairing: dict[str, str] | None = Field(default=None, description="The input, by output.")
    trusted: bool = Field(default=False, description="Every cell is `trusted` or `none`.")
    sample_time: Real = Field(default=None, description="The longest of the loops'.")
    reasons: list[Reason] = []

    def to_control(self, pade_order: int = 5) -> Any:
        """As a `control.TransferFunction` with several inputs. See `Channel.rational`."""
        import control

        rows = [[cell.rational(pade_order) for cell in row.values()] for row in self.cells.values()]
        return control.tf(*([[cell[side] for cell in row] for row in rows] for side in (0, 1)))
