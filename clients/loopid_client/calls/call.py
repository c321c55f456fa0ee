"""A request as data, and the parts that requests are built from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, TypeVar
from urllib.parse import quote

import orjson
from pydantic import BaseModel, TypeAdapter

from loopid import (
    InputError,
)
from loopid.specs.selection import RANGE_MARK, SelectionLike, parse_selection
from loopid.values.options import plain

R = TypeVar("R")

BINARY = "application/octet-stream"


@dataclass(frozen=True)
class Call(Generic[R]):
    """One HTTP request, and how to `parse` the body of its answer.

    A `repeatable` call may be sent again when it is unknown whether it arrived.
    """

    method: str
    path: str
    parse: Callable[[bytes], R]
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | None = None
    media_type: str = "application/json"
    repeatable: bool = True


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def as_json(kind: type[R]) -> Callable[[bytes], R]:
    return _adapter(kind).validate_json  # type: ignore[arg-type]


def path_of(loop: str, rest: str = "") -> str:
    if not loop or "/" in loop:
        raise InputError("loop", f"a loop id is text without '/', not {loop!r}")
    return f"/v1/loops/{segment(loop)}{rest}"


def segment(name: str) -> str:
    """A name as part of a path. Dots are encoded too, or ".." would lead elsewhere."""
    return quote(name, safe="").replace(".", "%2E")


def json_body(fields: BaseModel | Mapping[str, Any] | None) -> bytes:
    try:
        return orjson.dumps(
            plain(dict(fields or {})), default=lambda part: part.model_dump(mode="json")
        )
    except orjson.JSONEncodeError as error:
        raise InputError("options", f"cannot be sent as JSON: {error}") from None


def selection_query(selection: SelectionLike) -> dict[str, Any]:
    """A selection as part of a query."""
    chosen = parse_selection(selection)
    exclude = [f"{start!r}{RANGE_MARK}{end!r}" for start, end in chosen.exclude]
    return {**dict(chosen), "exclude": exclude or None}
