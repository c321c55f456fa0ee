"""`loopid serve`, with a flag for every setting."""

import inspect
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import SecretStr, ValidationError

from loopid.errors import first_mistake
from loopid_service.settings import Settings


def serve(**flags: Any) -> None:
    """Run the server."""
    from loopid_service.server import serve as run

    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        raise first_mistake(error.errors()) from None
    run(settings)


def _flags() -> list[inspect.Parameter]:
    parameters = []
    for name, field in Settings.model_fields.items():
        default = False if field.default is None else str(field.default)
        option = typer.Option(help=field.description, show_default=default)
        kind: Any = field.annotation
        if SecretStr in get_args(kind) or get_origin(kind) is Literal:
            kind = str  # Settings checks it
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, option],
            )
        )
    return parameters


serve.__signature__ = inspect.Signature(_flags())  # type: ignore[attr-defined]
serve.__annotations__ = {parameter.name: parameter.annotation for parameter in _flags()}
serve.__doc__ = "Run the server. Each flag is also a variable: --data-dir is LOOPID_DATA_DIR."
