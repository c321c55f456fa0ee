"""Changing part of a spec, by a JSON merge patch (RFC 7396)."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from loopid.errors import InputError, first_mistake
from loopid.specs.loop import EstimatorSpec, LoopSpec, ModelSpec
from loopid.values.options import DEEPEST, plain

# Fields that are added to a running loop by people, and that its sender need not know of.
ANNOTATIONS: tuple[str, ...] = "about", "limits"
# Those on which no part of a loop's row depends.
STATELESS = frozenset({"labels", "process", *ANNOTATIONS})

_KINDS: dict[str, list[type[BaseModel]]] = {
    "model": list(get_args(get_args(ModelSpec)[0])),
    "estimator": list(get_args(get_args(EstimatorSpec)[0])),
}


def patched(spec: LoopSpec, patch: Mapping[str, Any]) -> LoopSpec:
    """Raises InputError if the result is no spec.

    A part whose `kind` changes keeps only what the user had set, and the new kind has too.
    """
    if not isinstance(patch, Mapping):
        raise InputError("patch", "must be a mapping of the spec's fields")
    fields, changes = spec.model_dump(mode="json"), plain(patch)
    for name, kinds in _KINDS.items():
        kind = changes[name].get("kind") if isinstance(changes.get(name), dict) else None
        for new in kinds:
            if new.model_fields["kind"].default == kind != fields[name]["kind"]:
                given = getattr(spec, name).model_dump(mode="json", exclude_defaults=True)
                fields[name] = {key: given[key] for key in given.keys() & new.model_fields.keys()}
                if kind == "regression":  # which has another default
                    del fields["screen_outliers"]
    try:
        return LoopSpec.model_validate(_merged(fields, changes))
    except ValidationError as error:
        raise first_mistake(error.errors()) from None


def restated(old: LoopSpec, new: LoopSpec) -> LoopSpec | None:
    """What a loop's spec becomes when it is created again. None if that would be another loop."""
    own = {name: getattr(old if getattr(new, name) is None else new, name) for name in ANNOTATIONS}
    spec = old.model_copy(update={**own, "labels": new.labels})
    return spec if spec == new.model_copy(update=own) else None


def _merged(target: Any, patch: Any, depth: int = 0) -> Any:
    if not isinstance(patch, Mapping) or depth > DEEPEST:
        return patch
    fields = dict(target) if isinstance(target, dict) else {}
    for name, value in patch.items():
        if value is None:
            fields.pop(name, None)
        else:
            fields[name] = _merged(fields.get(name), value, depth + 1)
    return fields
