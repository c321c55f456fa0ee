"""`loopid step` and `loopid batch`: methods on the whole of a file."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated, Any

import numpy as np
import typer
from pydantic import ValidationError
from pydantic_core import to_json

from loopid import InputError
from loopid import batch as methods
from loopid.errors import first_mistake
from loopid_cli import batch_display, records
from loopid_cli.flags import Flags, with_flags

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Method(StrEnum):
    LEAST_SQUARES = "least-squares"
    ORDERS = "orders"
    TERMS = "terms"
    SUBSPACE = "subspace"


_WAYS: dict[Method, tuple[str, Any]] = {
    Method.LEAST_SQUARES: ("least_squares", batch_display.show_fit),
    Method.ORDERS: ("order_table", batch_display.show_orders),
    Method.TERMS: ("select_terms", batch_display.show_terms),
    Method.SUBSPACE: ("subspace", batch_display.show_subspace),
}


@with_flags
def step(
    flags: Flags,
    at: Annotated[
        float | None, typer.Option(help="Seconds into the record; else the first long step.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read a step test by every classic method, side by side."""
    record = _record(flags, [])
    report = methods.step_test(record, at=None if at is None else record.t[0] + at)
    if as_json:
        print(report.model_dump_json())
    else:
        batch_display.show_step(report, float(record.t[0]))


@with_flags
def batch(
    flags: Flags,
    method: Annotated[Method, typer.Option(help="What to do with the record.")] = Method.ORDERS,
    options: Annotated[str, typer.Option(help="The method's options, as JSON.")] = "{}",
    more: Annotated[
        list[str] | None, typer.Option("--also-y", help="A further output, for subspace.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Least squares, a table of orders, term selection or a subspace model, from a file."""
    name, show = _WAYS[method]
    given = records.parse_json(options, "--options")
    try:
        report = getattr(methods, name)(_record(flags, more or []), given)
    except ValidationError as error:
        raise InputError("--options", str(first_mistake(error.errors()))) from None
    if as_json:
        print(to_json(report).decode())
    else:
        show(report)


def _record(flags: Flags, outputs: list[str]) -> methods.Record:
    """Further outputs are read as inputs, so that all share one grid."""
    found = records.load(replace(flags, u=[*flags.u, *outputs]) if flags.u else flags)
    if found.many:
        raise InputError("--y", "must name the column of one loop")
    [record] = found.loops.values()
    columns, count = list(zip(record.spec.inputs, record.u, strict=True)), len(flags.u or ())
    y = {
        flags.y[0] if flags.y and outputs else "y": record.y,
        **dict(zip(outputs, record.u[count:], strict=True)),
    }
    if record.running is not None:
        y = {name: np.where(record.running == 0, np.nan, values) for name, values in y.items()}
    return methods.Record(
        t=record.t, u=dict(columns[:count]), y=y, sample_time=record.spec.sample_time
    )
