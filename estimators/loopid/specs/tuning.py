"""What a user can ask of a tuning."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from loopid.specs.base import Name, Size, Spec
from loopid.specs.blocks import BLOCKS, Block, BlockName
from loopid.specs.loop import LoopSpec, about_of

ExportFormat = Literal["control", "scipy", "matlab"]
_Term = Annotated[float, Field(ge=0, le=1e15)]
# The terms where neither the user nor a block says otherwise.
USUAL_TERMS = {"form": "ideal", "gain_as": "gain", "time_unit": "seconds"}
_TERMS = {"block", "integral_as", *USUAL_TERMS}
_PRESENT = {"present_p", "present_i", "present_d"}


class TuningOptions(Spec):
    """The fields of a `Tuning` as a caller gives them, which a loop's defaults may yet complete."""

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
    scan: Annotated[float, Field(gt=0, le=1e9)] | None = Field(
        default=None, description="Seconds between the controller's runs; else the sample time."
    )
    present_p: Size | None = Field(default=None, description="The present gain or band.")
    present_i: _Term | None = Field(
        default=None, description="The present Ti, repeats or Ki; 0 for none."
    )
    present_d: _Term | None = Field(default=None, description="The present Td or Kd.")
    input: Name | None = Field(default=None, description="The controller's; else the first.")
    force: bool = Field(default=False, description="Tune a model that is not usable.")

    @property
    def given(self) -> dict[str, Any]:
        """The options that were chosen, and not merely filled in."""
        chosen = self.model_fields_set & TuningOptions.model_fields.keys()
        return {name: value for name, value in self if name in chosen and value is not None}


class Tuning(TuningOptions):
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
    - `scan`: the controller's period in seconds. If that is longer than the sample time, the
      settings and their margins are for a controller that runs so slowly.
    - `present_p`, `present_i` and `present_d`: today's settings in those same terms, to be judged
      beside the proposed ones. Left out, those that the data show are judged.

    A loop's `about` gives the defaults of `block`, `scan` and the spans. A `Tuning` must be
    complete in itself, so give a mapping if you rely on those for a band or a block.

    Example. A controller for 0 to 250 °C, now set to a band of 80 % and a reset time of 4 minutes:

        >>> terms = {"u_span": 100, "y_span": 250, "gain_as": "band", "time_unit": "minutes"}
        >>> tuning = Tuning(**terms, present_p=80, present_i=4)

    The same range on a Rockwell PIDE:

        >>> tuning = Tuning(block="rockwell-pide-independent", u_span=100, y_span=250)
    """

    @model_validator(mode="after")
    def _with_terms(self) -> Self:
        """They are put in directly, so that they do not count as `given`."""
        terms = USUAL_TERMS | ({"time_unit": "minutes"} if self.integral_as == "repeats" else {})
        for name in () if self.block else terms:
            if getattr(self, name) is None:
                self.__dict__[name] = terms[name]
                self.model_fields_set.discard(name)
        return self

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


def defaults_of(spec: LoopSpec) -> dict[str, Any]:
    """The options that follow from a loop's `about`."""
    about = about_of(spec)
    ranges = {"u_span": about.u_range, "y_span": about.y_range}
    spans = {name: ends[1] - ends[0] for name, ends in ranges.items() if ends}
    return {"block": about.block, "scan": about.scan, **spans}


def completed(
    options: TuningOptions | Mapping[str, Any] | None, spec: LoopSpec, saved: Tuning | None = None
) -> Tuning:
    """The caller's options, over those `saved` with a fit or else those of the loop's `about`.

    Raises pydantic's `ValidationError` if together they are no `Tuning`.
    """
    given = TuningOptions.model_validate(options or {}).given
    defaults, first = saved.given if saved else defaults_of(spec), spec.inputs[0]
    left_out = set(_PRESENT)  # Saved ones are no longer the present ones.
    if given.keys() & _TERMS:  # Half of one controller's terms and half of another's suit neither.
        left_out |= _TERMS
    if "input" in given and given["input"] != defaults.get("input", first):
        left_out |= _TERMS | {"u_span", "scan"}
    fields = {k: v for k, v in defaults.items() if k not in left_out and v is not None} | given
    spans = fields.keys() & {"u_span", "y_span"}
    if len(spans) == 1 and not (spans & given.keys() or "block" in fields):
        del fields[spans.pop()]
    return Tuning.model_validate(fields)
