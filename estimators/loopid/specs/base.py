"""The limits, field types and base classes of all specs."""

from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from loopid.values.options import plain

MAX_INPUTS = 8
MAX_REGRESSORS = 64  # The inputs of a regression, which has no process model to fit.
MAX_ORDER = 32
MAX_DELAY = 4096
MAX_PARAMETERS = 128

Number = Annotated[float, Field(strict=True, ge=-1e30, le=1e30)]
Positive = Annotated[float, Field(strict=True, ge=1e-30, le=1e30)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e30)]
Size = Annotated[float, Field(ge=1e-15, le=1e15)]
Order = Annotated[int, Field(strict=True, ge=0, le=MAX_ORDER)]
Taps = Annotated[int, Field(strict=True, ge=1, le=MAX_ORDER)]
Delay = Annotated[int, Field(strict=True, ge=0, le=MAX_DELAY)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Switch = Annotated[bool, Field(strict=True)]


class Spec(BaseModel):
    """Specs are immutable and refuse unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _from_plain_values(cls, fields: Any) -> Any:
        return plain(fields)


class Extended(Spec):
    """A spec with fields that older clients refuse, which are written only if they are set."""

    newer_fields: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unset(self, handler: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """With a return type, this would change the schema."""
        fields = handler(self)
        for name in self.newer_fields:
            if fields.get(name) is None:
                fields.pop(name, None)
        return fields


def per_input(value: int | list[int], inputs: int, name: str = "value") -> list[int]:
    """One value for each input, from a list or from a value that they share."""
    if isinstance(value, list) and len(value) != inputs:
        raise ValueError(f"model.{name} has {len(value)} entries for {inputs} inputs")
    return list(value) if isinstance(value, list) else [value] * inputs


class Model(Spec):
    """What every model kind says of itself."""

    # Whether samples need a `u`, and whether their order matters.
    has_inputs: ClassVar[bool] = True
    is_dynamic: ClassVar[bool] = True
    # Whether its prediction of y draws on earlier ones, or on the errors that they left.
    has_past_outputs: ClassVar[bool] = True
    # Whether θ is known well enough beforehand to be given a prior, or a noise for each entry.
    takes_vectors: ClassVar[bool] = True
    # Whether its samples alone settle θ, as those in a sliding window must.
    takes_window: ClassVar[bool] = True

    def parameters(self, inputs: list[str]) -> int | None:
        """The length of θ, or None where the data decide it. Raises ValueError on a misfit."""
        raise NotImplementedError

    @property
    def is_searched(self) -> bool:
        """Whether part of the structure is left to the data."""
        return False


DELAY = "Delay in samples, for all or each input; 1 is no dead time."
TAPS = "Terms for all or each input."
PAST = "Number of past outputs."
