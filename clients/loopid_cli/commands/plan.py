"""`loopid plan`."""

from pathlib import Path
from typing import Annotated

import typer

from loopid import InputError, batch
from loopid_cli import display
from loopid_cli.options import with_fields
from loopid_cli.sources import LoopArgument, Saved, Url, process_of
from loopid_client.link import DEFAULT_URL


@with_fields(batch.Experiment)
def plan(
    experiment: batch.Experiment,
    loop: LoopArgument = None,
    url: Url = DEFAULT_URL,
    saved: Saved = None,
    out: Annotated[Path | None, typer.Option(help="Write the signal as CSV; - for stdout.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the signal.")] = False,
) -> None:
    """Plan a test from rough figures, or from a loop's model."""
    found = batch.plan_test(experiment, process_of(loop, url, saved) if loop or saved else None)
    if str(out) == "-":
        print(found.to_csv(), end="")
        return
    if out:
        try:
            out.write_text(found.to_csv(), encoding="utf-8")
        except OSError as error:
            raise InputError("--out", f"cannot write {out}: {error.strerror}") from None
    if as_json:
        print(found.model_dump_json())
        return
    sizes = ", ".join(f"{name} by ±{size:g}" for name, size in found.amplitude.items())
    lines = [
        f"Sample every {found.sample_time:g} s for {found.duration:g} s "
        f"({found.duration / 60:.0f} min).",
        f"Move {sizes}, holding each move at least {found.hold:g} s.",
        *found.notes,
        f"Wrote {out}." if out else "Add --out FILE for the signal.",
    ]
    display.console().print("\n".join(lines))
