"""The exception tree."""


class LoopidError(Exception):
    """Base of every error that loopid raises on purpose."""


class InputError(LoopidError, ValueError):
    """Input was refused and nothing was changed. `field` names the part at fault."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"


class StateError(LoopidError, ValueError):
    """Saved state is damaged, or is of a format that this version cannot open."""
