"""OpenAPI for the bodies that routes decode themselves."""

import json
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import models_json_schema

from loopid.reports.service import Problem
from loopid_service.access.tokens import is_open

Values = float | list[float | None] | None
BINARY = {
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
}
_PATCH = {"schema": {"type": "object", "examples": [{"estimator": {"forgetting": 0.999}}]}}
MERGE_PATCH = {
    "requestBody": {
        "description": "The fields of the spec to change, with null for a default (RFC 7396).",
        "required": True,
        "content": {"application/json": _PATCH, "application/merge-patch+json": _PATCH},
    }
}
_described: list[type[BaseModel]] = [Problem]
# The `responses` of a route that can also answer in CSV.
ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


class SamplesBody(BaseModel):
    """One sample as scalars, or many as arrays of equal length. null is a missing value."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"t": [0, 1], "u": [5, 6], "y": [70, 70]}]}
    )

    t: float | str | list[float | str] | None = Field(
        default=None, description="Seconds or ISO 8601. Left out, the next slot."
    )
    u: Values | dict[str, Values] = Field(
        default={}, description="The input; an object by name for several. Only AR(MA) needs none."
    )
    y: Values = Field(description="The measurement.")
    sp: Values = Field(default=None, description="The setpoint.")
    auto: bool | list[bool | None] | None = Field(default=None, description="Controller mode.")
    weight: Values = Field(default=None, description="Divides the noise variance; 1 if left out.")
    running: bool | list[bool | None] | None = Field(
        default=None, description="False while the unit is down. No model learns from such samples."
    )


class ScanBody(SamplesBody):
    """One sample for each of many loops. A scalar `t` applies to all."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"loops": ["A", "B"], "t": 0, "u": [5, 6], "y": [70, 2]}]}
    )

    loops: list[str]


class RecordBody(BaseModel):
    """Neighbouring samples. A free run needs only the first values of `y`; the rest may be null."""

    model_config = ConfigDict(extra="forbid")

    u: list[float | None] | dict[str, list[float | None]] = {}
    y: list[float | None]


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    _described.append(model)
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def _put_default_in_words(field: dict[str, Any]) -> None:
    """Generators of clients drop a schema in which an object has a default, and its routes too."""
    if isinstance(field.get("default"), dict):
        default = f"Left out, `{json.dumps(field.pop('default'))}`."
        field["description"] = f"{field.get('description', '')} {default}".lstrip()


def install(app: FastAPI, *, needs_token: bool) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        _, body_schemas = models_json_schema(
            [(model, "validation") for model in _described],
            ref_template="#/components/schemas/{model}",
        )
        document["components"]["schemas"] = (
            body_schemas["$defs"] | document["components"]["schemas"]
        )
        for schema in document["components"]["schemas"].values():
            for field in schema.get("properties", {}).values():
                _put_default_in_words(field)
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}] if needs_token else [{"token": []}, {}]
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                if is_open({"method": method.upper(), "path": path}):
                    operation["security"] = []
        return document

    app.openapi = openapi  # type: ignore[method-assign]
