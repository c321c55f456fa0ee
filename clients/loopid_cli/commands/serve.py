"""`loopid serve`, with a flag for every setting."""

from loopid_cli.options import with_fields
from loopid_service.settings import Settings


@with_fields(Settings)
def serve(settings: Settings) -> None:
    """Run the server. Each flag is also a variable: --data-dir is LOOPID_DATA_DIR."""
    from loopid_service.server import serve as run

    run(settings)
