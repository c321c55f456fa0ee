"""What a user says of an alert."""

from pydantic import Field, ValidationError

from loopid.errors import InputError, first_mistake
from loopid.specs.base import Spec
from loopid.specs.selection import Seconds, Time

LONGEST_NOTE = 1000


class Acknowledging(Spec):
    """That somebody knows of an alert. With `until`, it is only shelved until then."""

    note: str | None = Field(
        default=None, max_length=LONGEST_NOTE, description="Left out, it stays."
    )
    until: Seconds | None = Field(default=None, description="Seconds since 1970, or ISO 8601.")

    def fields_at(self, now: float) -> dict[str, object]:
        """Those of an alert that this sets."""
        if self.until is not None and self.until <= now:
            raise InputError("until", "must be a time that is yet to come, and not a duration")
        note = {} if self.note is None else {"note": self.note}
        return {"acknowledged": now, "until": self.until, **note}


def parse_acknowledging(note: str | None, until: Time | None) -> Acknowledging:
    try:
        return Acknowledging.model_validate({"note": note, "until": until})
    except ValidationError as error:
        raise first_mistake(error.errors()) from None
