"""What a user asks to have kept as a saved fit."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationError

from loopid.errors import first_mistake
from loopid.specs.selection import Selection, SelectionLike, parse_selection
from loopid.specs.tuning import TuningOptions

LONGEST_NOTE = 2000
# Control characters, but for tabs and the ends of lines. A terminal would obey them.
_CONTROLS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")


def _plain_text(note: str) -> str:
    if _CONTROLS.search(note):
        raise ValueError("must be plain text, without control characters")
    return note


Note = Annotated[str, Field(max_length=LONGEST_NOTE), AfterValidator(_plain_text)]


class FitRequest(Selection):
    """A choice of data, with the tuning options and the note to keep beside its fit."""

    tuning: TuningOptions | None = Field(default=None, description="Left out, the defaults.")
    note: Note = ""

    @property
    def selection(self) -> Selection:
        return Selection(**{name: getattr(self, name) for name in Selection.model_fields})


def parse_request(
    selection: SelectionLike, tuning: TuningOptions | Mapping[str, Any] | None, note: str
) -> FitRequest:
    """Raises `InputError`, which names the field at fault."""
    try:
        return FitRequest.model_validate(
            {**dict(parse_selection(selection)), "tuning": tuning, "note": note}
        )
    except ValidationError as error:
        raise first_mistake(error.errors()) from None
