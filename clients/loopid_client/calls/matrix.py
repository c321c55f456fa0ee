"""Reading loops that share their inputs as one model."""

from collections.abc import Sequence
from typing import Any

from loopid import MatrixReport
from loopid.reports.matrix import MatrixFormat
from loopid_client.calls.call import Call, as_json


def matrix(
    loops: Sequence[str], *, inputs: Sequence[str] | None = None, fresh: bool = False
) -> Call[MatrixReport]:
    """The effect of each input on each output, and which input should control which.

    Args:
        loops: The ids of up to 32 loops, one for each output.
        inputs: The inputs to take, which every loop must have. Left out, all of them.
        fresh: Wait for fits that take in every sample so far.

    Returns:
        The `cells` with their grades, the relative gains `rga`, and the `pairing`. Where there
        are no relative gains or no pairing, the `reasons` say what would give them.

    Raises:
        ServiceError: 404 if a loop is unknown; 409 if one has no process model yet; 422 if one is
            named twice, or if they have different inputs.
    """
    return Call("GET", "/v1/matrix", as_json(MatrixReport), _query(loops, inputs, fresh))


def export_matrix(
    loops: Sequence[str],
    format: MatrixFormat = "control",
    *,
    inputs: Sequence[str] | None = None,
    fresh: bool = False,
) -> Call[str]:
    """The gain matrix as text for another tool.

    Args:
        loops: The ids of up to 32 loops, one for each output.
        format: `control` for python-control, `matlab`, or `csv` for step-response coefficients.
        inputs: The inputs to take, which every loop must have. Left out, all of them.
        fresh: Wait for fits that take in every sample so far.

    Raises:
        ServiceError: As for `matrix`.
    """
    query = {"format": format, **_query(loops, inputs, fresh)}
    return Call("GET", "/v1/matrix/export", bytes.decode, query)


def _query(loops: Sequence[str], inputs: Sequence[str] | None, fresh: bool) -> dict[str, Any]:
    return {"loop": _listed(loops), "inputs": _listed(inputs), "fresh": fresh}


def _listed(names: Sequence[str] | None) -> list[str] | None:
    """One name is not its letters, and a dictionary's keys are not sent as their `repr`."""
    return None if names is None else [names] if isinstance(names, str) else list(names)
