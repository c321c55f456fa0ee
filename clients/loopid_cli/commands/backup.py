"""`loopid backup`: a copy of the store that `loopid serve` opens as it is."""

from pathlib import Path
from typing import Annotated

import typer

from loopid_service.settings import Settings

DEFAULT_DATA_DIR: Path = Settings.model_fields["data_dir"].default


def backup(
    destination: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    data_dir: Annotated[
        Path, typer.Option(envvar="LOOPID_DATA_DIR", help="Folder of the store.")
    ] = DEFAULT_DATA_DIR,
) -> None:
    """Copy the store, even while a server is using it. To restore, serve the copy."""
    from loopid_service.storage.backup import BackupError, back_up

    size, damaged = back_up(data_dir, destination)
    if damaged:
        raise BackupError(
            f"The backup in {destination} is usable, but as in {data_dir}, these loops have "
            f"damaged history: {', '.join(map(repr, damaged))}. Reset them, or import an export."
        )
    print(f"Backed up {data_dir} to {destination}: {size / 1e6:.1f} MB, verified.")
