"""Keeping fits under a name."""

from collections.abc import Mapping
from typing import Any

from loopid import SavedFit, Tuning
from loopid.specs.fits import parse_request
from loopid.specs.selection import SelectionLike, fit_name
from loopid_client.calls.call import Call, as_json, path_of, segment


def save_fit(
    loop: str,
    name: str,
    *,
    selection: SelectionLike = None,
    tuning: Tuning | Mapping[str, Any] | None = None,
    note: str = "",
    replace: bool = False,
) -> Call[SavedFit]:
    """Keep a fit with its samples and its settings, as the record of a retuning.

    It stays when the history has moved on. Give `{"fit": name}` as any `selection` to use it.

    Args:
        loop: The loop's id.
        name: Up to 100 printable characters, without '/'.
        selection: The data and the kind to fit, as for `tune`. By default, the loop's model.
        tuning: As for `tune`. Left out, the default settings are kept, if the model gives any.
        note: Up to 2,000 characters of plain text.
        replace: Discard another fit of this name.

    Raises:
        InputError: An argument is malformed.
        ServiceError: 404 if there is no such loop; 409 if it has no model, `tuning` can have no
            settings, the name is taken, or it has 12 fits already.
    """
    body = parse_request(selection, tuning, note).model_dump_json(exclude_unset=True).encode()
    path, query = _path(loop, name), {"replace": replace}
    return Call("PUT", path, as_json(SavedFit), query, body, repeatable=replace)


def saved_fit(loop: str, name: str) -> Call[SavedFit]:
    """One of the fits that `save_fit` kept.

    Args:
        loop: The loop's id.
        name: The fit's name.

    Raises:
        ServiceError: 404 if there is no such loop or fit.
    """
    return Call("GET", _path(loop, name), as_json(SavedFit))


def saved_fits(loop: str) -> Call[list[SavedFit]]:
    """All the fits that `save_fit` kept, in the order of their last samples.

    Args:
        loop: The loop's id.

    Raises:
        ServiceError: 404 if there is no such loop.
    """
    return Call("GET", path_of(loop, "/fits"), as_json(list[SavedFit]))


def delete_fit(loop: str, name: str) -> Call[None]:
    """Drop a saved fit and its samples. A baseline that was pinned from it stays.

    Args:
        loop: The loop's id.
        name: The fit's name.

    Raises:
        ServiceError: 404 if there is no such loop or fit.
    """
    return Call("DELETE", _path(loop, name), lambda _: None, repeatable=False)


def _path(loop: str, name: str) -> str:
    return path_of(loop, f"/fits/{segment(fit_name(name))}")
