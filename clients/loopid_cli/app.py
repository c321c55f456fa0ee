"""The commands put together, and how their errors reach the user."""

import sys
from typing import Annotated

import typer

from loopid import LoopidError, __version__
from loopid_cli.commands import (
    backup,
    batch,
    connect,
    corrections,
    demo,
    estimator,
    fit,
    fits,
    matrix,
    migrate,
    plan,
    replay,
    serve,
    status,
    timeline,
    tune,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    serve.serve,
    demo.demo,
    replay.replay,
    fit.fit,
    connect.connect,
    status.status,
    timeline.timeline,
    estimator.estimator,
    corrections.patch,
    corrections.rewind,
    tune.tune,
    tune.export,
    fits.save,
    fits.fits,
    matrix.matrix,
    batch.step,
    batch.batch,
    plan.plan,
    backup.backup,
    migrate.restore,
    migrate.migrate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"loopid {__version__}")
        raise typer.Exit


@app.callback()
def _loopid(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Real-time system identification for control loops."""


def run() -> None:
    try:
        app(prog_name="loopid")
    except LoopidError as error:
        print(f"loopid: {error}", file=sys.stderr)
        sys.exit(1)
