"""What a user can ask of a tuning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from loopid.specs.base import Name, Size, Spec
from loopid.specs.blocks import BLOCKS, Block, BlockName

ExportFormat = Literal["control", "scipy", "matlab"]
_Term = Annotated[float, Field(ge=0, le=1e15)]
# The terms where neither the user nor a block says otherwise.
USUAL_TERMS = {"form": "ideal", "gain_as": "gain", "time_unit": "seconds"}


class Tuning(Spec):
    """The tuning rule, and the terms in which the controller takes its settings.

    - `rule`: `simc` rejects loads well, and `lambda` is calmer.
    - `speed`: above 1 is faster. It applies after the check for robustness, so a high one can give
      a loop that rings.
    - `block`: a control system's block, such as `rockwell-pide-independent`. The settings then have
      its names and units, and it decides `form`, `gain_as` and `time_unit`. It needs the spans.
      With `time_unit` as `seconds`, the present settings are read in seconds, whatever the block.
    - `form`: `ideal` is Kc(1 + 1/(Ti s) + Td s), `parallel` is Kp + Ki/s + Kd s, and `series` is
      Kc(1 + 1/(Ti s))(1 + Td s). Look it up in the controller's manual.
    - `integral_as`: `repeats` gives 1/Ti in place of Ti, in repeats a minute unless `time_unit` is
      `seconds`. That is not the parallel form's Ki, which is Kc times larger.
    - `u_span` and `y_span`: with both, gains are in per cent of span, as most industrial
      controllers have them. Without, they are in units of u per unit of y.
    - `present_p`, `present_i` and `present_d`: today's settings in those same terms, to be judged
      beside the proposed ones. Left out, those that the data show are judged.

    Example. A controller for 0 to 250 °C, now set to a band of 80 % and a reset time of 4 minutes:

        >>> terms = {"u_span": 100, "y_span": 250, "gain_as": "band", "time_unit": "minutes"}
        >>> tuning = Tuning(**terms, present_p=80, present_i=4)

    The same range on a Rockwell PIDE:

        >>> tuning = Tuning(block="rockwell-pide-independent", u_span=100, y_span=250)
    """

    rule: Literal["simc", "lambda"] = Field(default="simc", description="simc or lambda.")
    controller: Literal["pi", "pid"] = Field(default="pi", description="pi or pid.")
    speed: float = Field(
        default=1.0, ge=0.01, le=100, description="2 halves the closed loop's time constant."
    )
    block: BlockName | None = Field(
        default=None, description=f"A control system's block: {', '.join(BLOCKS)}."
    )
    # These three stay None beside a block, so that a choice can be told from a default.
    form: Literal["ideal", "parallel", "series"] | None = Field(
        default=None, description="ideal (if left out), parallel or series."
    )
    gain_as: Literal["gain", "band"] | None = Field(
        default=None, description="gain (if left out), or band for a proportional band."
    )
    time_unit: Literal["seconds", "minutes"] | None = Field(
        default=None, description="seconds or minutes; if left out, minutes only for repeats."
    )
    integral_as: Literal["time", "repeats"] | None = Field(
        default=None, description="time (if left out) for Ti, or repeats for 1/Ti."
    )
    u_span: Size | None = Field(default=None, description="Range of the controller's output.")
    y_span: Size | None = Field(default=None, description="Range of the measurement.")
    present_p: Size | None = Field(default=None, description="The present gain or band.")
    present_i: _Term | None = Field(
        default=None, description="The present Ti, repeats or Ki; 0 for none."
    )
    present_d: _Term | None = Field(default=None, description="The present Td or Kd.")
    input: Name | None = Field(default=None, description="The controller's; else the first.")
    force: bool = Field(default=False, description="Tune a model that is not usable.")

    @model_validator(mode="before")
    @classmethod
    def _with_terms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("block"):
            return given
        terms = dict(USUAL_TERMS)
        if given.get("integral_as") == "repeats":
            terms["time_unit"] = "minutes"
        return {**given, **{name: terms[name] for name in terms if given.get(name) is None}}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.block:
            self._check_block(BLOCKS[self.block])
        elif (self.u_span is None) != (self.y_span is None):
            raise ValueError("give both u_span and y_span, or neither")
        if self.integral_as and self.form == "parallel":
            raise ValueError("the parallel form takes Ki, so leave out integral_as")
        if self.gain_as == "band" and self.u_span is None:
            raise ValueError("a proportional band needs u_span and y_span")
        if self.present_p is None and (self.present_i or self.present_d):
            raise ValueError("present settings need present_p")
        return self

    def _check_block(self, block: Block) -> None:
        allowed: dict[str, list[str]] = {"form": [block.form], "gain_as": ["gain"]}
        allowed |= {"integral_as": ["time"], "time_unit": [block.time_unit, "seconds"]}
        for name, values in allowed.items():
            if getattr(self, name) not in (None, *values):
                raise ValueError(f"the block {self.block} decides {name}: leave that out")
        if self.u_span is None or (block.y_span and self.y_span is None):
            spans = "u_span, which is 100 if u is in per cent"
            spans += f", and y_span, which is its {block.y_span}" if block.y_span else ""
            raise ValueError(f"the block {self.block} needs {spans}")
