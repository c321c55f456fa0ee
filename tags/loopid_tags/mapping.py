"""The plant file: which tags make which loops."""

import fnmatch
import math
import re
import tomllib
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from loopid.errors import InputError, first_mistake
from loopid.specs.about import About
from loopid.specs.loop import LoopSpec, about_of
from loopid_tags.notices import Notices
from loopid_tags.series import is_unknown, read_mode, read_running, read_value

LOOP = "{loop}"
# Answers remembered about tags; bounded, as the names that a source may send are not.
REMEMBERED = 200_000
# The tags that a loop can do without.
OPTIONAL_ROLES = ("sp", "mode", "running")
M = TypeVar("M", bound=BaseModel)
Tag = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    """A table of the plant file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class LoopTags(Section):
    """One loop; or, with `{loop}` in its tags, every loop that fits the pattern."""

    id: Tag = LOOP
    ids: list[Tag] | None = Field(default=None, description="For `{loop}`; else they are found.")
    u: Tag | dict[str, Tag]
    y: Tag
    sp: Tag | None = None
    mode: Tag | None = None
    running: Tag | None = None
    auto_values: list[float] | None = Field(default=None, description="Else all but 0.")
    sample_time: Annotated[float, Field(ge=1e-3)] | None = None
    spec: dict[str, Any] = {}
    about: About | None = None

    @property
    def inputs(self) -> dict[str, str]:
        return self.u if isinstance(self.u, dict) else {"u": self.u}

    @property
    def needed(self) -> list[str]:
        """The tags without which there is no loop."""
        return [self.y, *self.inputs.values()]

    @property
    def tags(self) -> list[str]:
        return [*self.needed, *filter(None, (self.sp, self.mode, self.running))]

    @property
    def is_pattern(self) -> bool:
        return LOOP in self.y

    @property
    def spec_fields(self) -> dict[str, Any]:
        from_tags = {"inputs": list(self.inputs), "sample_time": self.sample_time}
        return {**self.spec, **from_tags} | ({"about": self.about} if self.about else {})

    def loop_spec(self) -> LoopSpec:
        return LoopSpec.model_validate(self.spec_fields)

    def named(self, name: str) -> "LoopTags":
        """The pattern's loop of that name. A `/` in it becomes `.` in the id."""
        fields: dict[str, Any] = {"ids": None, "id": self.id.replace(LOOP, name.replace("/", "."))}
        for role in ("y", *OPTIONAL_ROLES):
            fields[role] = getattr(self, role) and getattr(self, role).replace(LOOP, name)
        inputs = {key: tag.replace(LOOP, name) for key, tag in self.inputs.items()}
        return self.model_copy(update={**fields, "u": inputs})

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.is_pattern != (LOOP in self.id):
            raise ValueError(f"give an id, or put {LOOP} in y (and in the id, if there is one)")
        if not self.is_pattern and (self.ids or any(LOOP in tag for tag in self.tags)):
            raise ValueError(f"ids and {LOOP} need {LOOP} in y")
        if self.about and "about" in self.spec:
            raise ValueError("give about beside spec or within it, and not both")
        try:
            self.loop_spec()
        except ValidationError as error:
            raise ValueError(f"spec: {first_mistake(error.errors())}") from None
        return self


def with_about(spec: LoopSpec, about: About) -> LoopSpec:
    """With the keys that a plant file gives. What was told to the server in other ways stays."""
    given = {key: getattr(about, key) for key in about.model_fields_set}
    return spec.model_copy(update={"about": about_of(spec).model_copy(update=given)})


class TagRule(Section):
    """How the tags that match a wildcard behave between their events."""

    between: Literal["hold", "interpolate"] | None = None
    max_age: Annotated[float, Field(gt=0)] | None = Field(
        default=None, description="Seconds of silence after which the value is missing."
    )
    time: Literal["source", "arrival"] = Field(
        default="source", description="`arrival` dates live events by this machine's clock."
    )


class Plant(Section):
    """`source` and `results` are checked by the connectors that they name."""

    loops: list[LoopTags] = Field(min_length=1)
    sample_time: Annotated[float, Field(ge=1e-3)] | None = None
    max_wait: Annotated[float, Field(ge=0)] | None = Field(
        default=None, description="Seconds to wait for a late tag; else five sample times."
    )
    tags: dict[str, TagRule] = {}
    url: str | None = Field(default=None, description="Of the loopid server.")
    source: dict[str, Any] | None = None
    results: list[dict[str, Any]] = []

    @cached_property
    def rules(self) -> list[LoopTags]:
        """The loops and patterns, with the file's sample time, and with `ids` filled in."""
        timed = [
            rule.model_copy(update={"sample_time": rule.sample_time or self.sample_time})
            for rule in self.loops
        ]
        return [
            loop for rule in timed for loop in (map(rule.named, rule.ids) if rule.ids else [rule])
        ]

    @cached_property
    def named_tags(self) -> dict[str, None]:
        """The tags that the file names outright, in order."""
        return dict.fromkeys(tag for rule in self.rules for tag in rule.tags if LOOP not in tag)

    @cached_property
    def patterns(self) -> list[str]:
        """The other tags, each with `*` for the loop's name."""
        tags = (tag for rule in self.rules for tag in rule.tags if LOOP in tag)
        return list(dict.fromkeys(tag.replace(LOOP, "*") for tag in tags))

    def wants(self, tag: str) -> bool:
        return tag in self.named_tags or any(p.fullmatch(tag) for p in self._expressions)

    def may_be_shared(self, tag: str) -> bool:
        """Whether a loop that is not yet found could need a tag that another has already."""
        uses = sum(bool(pattern.fullmatch(tag)) for pattern in self._expressions)
        return tag in self._common_to_patterns or uses + (tag in self.named_tags) > 1

    @cached_property
    def _common_to_patterns(self) -> set[str]:
        return {t for rule in self.rules if rule.is_pattern for t in rule.tags if LOOP not in t}

    def resolve(self, available: Iterable[str]) -> list[LoopTags]:
        """The named loops, and those of each pattern whose input and output are available.

        Of two loops with one id, the first stands.
        """
        tags, found = set(available), dict[str, LoopTags]()
        for rule in sorted(self.rules, key=lambda rule: rule.is_pattern):
            if not rule.is_pattern:
                found.setdefault(rule.id, rule)
                continue
            for match in filter(None, map(_expression(rule.y).fullmatch, sorted(tags))):
                loop = rule.named(match["loop"])
                if tags.issuperset(loop.needed):
                    found.setdefault(loop.id, loop)
        return list(found.values())

    def read(self, tag: str, value: object, number: object = None) -> float:
        """The number that a tag's value stands for, or NaN. Every source reads values by this.

        `number` is that of a named state, where the source gives both its name and its number.
        """
        if number is None and not isinstance(value, str):
            return read_value(value)
        if loop := self._loop_with_mode(tag):
            if is_unknown(value, read_mode) and (number is None or loop.auto_values is None):
                self._say_unknown("mode", tag, value, number, "automatic; set auto_values")
            return read_mode(value, loop.auto_values, number)
        if self._loop_with_running(tag):
            if is_unknown(value, read_running):
                self._say_unknown("state", tag, value, number, "running")
            return read_running(value, number)
        by_name = read_value(value)
        return read_value(number) if math.isnan(by_name) else by_name

    def _say_unknown(self, kind: str, tag: str, name: object, number: object, meaning: str) -> None:
        fate = "so it is missing"
        if number is not None:
            fate = f"so its number {number!r:.20} decides, and all but 0 is {meaning}"
        text = f"tag {tag!r} has the unknown {kind} {name!r:.50}, {fate}"
        self._notices.say(f"{kind} {name!s:.50}", text)

    @cached_property
    def _notices(self) -> Notices:
        return Notices()

    @cached_property
    def _loop_with_mode(self) -> Callable[[str], LoopTags | None]:
        return self._finder("mode")

    @cached_property
    def _loop_with_running(self) -> Callable[[str], LoopTags | None]:
        return self._finder("running")

    @cached_property
    def loop_with_output(self) -> Callable[[str], LoopTags | None]:
        """Finds the loop or pattern whose `y` a tag is."""
        return self._finder("y")

    def _finder(self, role: str) -> Callable[[str], LoopTags | None]:
        rules = [(tag, rule) for rule in self.rules if (tag := getattr(rule, role))]
        named = {tag: rule for tag, rule in reversed(rules) if LOOP not in tag}
        patterns = [(_expression(tag), rule) for tag, rule in rules if LOOP in tag]

        @lru_cache(REMEMBERED)
        def find(tag: str) -> LoopTags | None:
            matching = (rule for pattern, rule in patterns if pattern.fullmatch(tag))
            return named.get(tag) or next(matching, None)

        return find

    def rule_for(self, tag: str) -> TagRule:
        matching = (rule for key, rule in self.tags.items() if fnmatch.fnmatchcase(tag, key))
        return self.tags.get(tag) or next(matching, TagRule())

    @cached_property
    def _expressions(self) -> list[re.Pattern[str]]:
        return [_expression(tag) for rule in self.rules for tag in rule.tags if LOOP in tag]


def _expression(pattern: str) -> re.Pattern[str]:
    first, *rest = map(re.escape, pattern.split(LOOP))
    return re.compile(first + "(?P<loop>.+)" + "(?P=loop)".join(rest))


def read_section(model: type[M], fields: dict[str, Any], name: str) -> M:
    """Check one table, naming the key at fault."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        mistake = first_mistake(error.errors())
        key = "" if mistake.field == "spec" else f" {mistake.field}"
        raise InputError(name + key, mistake.message) from None


def read_plant(path: Path) -> Plant:
    try:
        fields = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(str(path), f"cannot be read as UTF-8 TOML: {error}") from None
    return read_section(Plant, fields, path.name)
