"""Exports with one stored field changed, under a right checksum."""

import json
from functools import cache, reduce

import numpy as np

from loopid import Loop
from loopid.engine import codec
from loopid.history.pages import page_dtype
from tests.support.plants import open_loop

REALS = [
    np.nan,
    np.inf,
    -np.inf,
    0.0,
    -1.0,
    0.5,
    7.0,
    1e-320,
    1e-25,
    1e9,
    1e25,
    -1e25,
    1e140,
    1e308,
]
COUNTS = [-1, 0, 1, 2, 7, 255, 10**6, 10**12, 2**61, 2**63 - 1]
OTHERS = [None, [], {}, True, False, "ipdt", "sopdt_zero", 10**30]
RECORD = open_loop(n=900)


@cache
def _export(spec):
    loop = Loop(json.loads(spec))
    loop.update(t=np.arange(900), **RECORD)
    if loop.process().kind:
        loop.pin_baseline(force=True)
    loop.update(t=[2000, 2001], u=[50, 50], y=[350, 350])  # these wait behind a leap
    return loop.export_state()


def export(**spec):
    """Of a loop that has pages, findings, a baseline and waiting samples."""
    return _export(json.dumps(spec))


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _leaves(value, path=()):
    """The path of every array of numbers in a structured array."""
    names = value.dtype.names
    return [leaf for n in names for leaf in _leaves(value[n], (*path, n))] if names else [path]


def _mutate_array(rng, record):
    path = _pick(rng, [p for p in _leaves(record) if reduce(lambda a, n: a[n], p, record).size])
    values = reduce(lambda array, name: array[name], path, record)
    value = _pick(rng, COUNTS if values.dtype.kind == "i" else REALS)
    where = ... if rng.random() < 0.5 else tuple(rng.integers(values.shape)) if values.ndim else ...
    with np.errstate(all="ignore"):
        values[where] = np.array(value).astype(values.dtype)  # a narrow count wraps round
    return path, where, value


def _places(node, path=()):
    """The path of every value in a JSON document, with only the first of a list's."""
    keys = (
        node if isinstance(node, dict) else range(len(node[:1])) if isinstance(node, list) else ()
    )
    return [place for key in keys for place in [(*path, key), *_places(node[key], (*path, key))]]


def mutated(state, rng):
    """The state with a change to its row, to a page or to its findings, and what that was."""
    spec, row, attachments = codec.decode(state)
    row, part = row.copy(), rng.random()
    if part < 0.6:
        change = _mutate_array(rng, row)
    elif part < 0.7:
        name = _pick(rng, [name for name in attachments if name != codec.FINDINGS])
        dtype = page_dtype(row["history_values"].shape[-1])
        page = np.frombuffer(attachments[name], dtype).copy()
        change = name, _mutate_array(rng, page)
        attachments[name] = page.tobytes()
    else:
        findings = json.loads(attachments[codec.FINDINGS])
        change = place, value = _pick(rng, _places(findings)), _pick(rng, REALS + COUNTS + OTHERS)
        reduce(lambda node, key: node[key], place[:-1], findings)[place[-1]] = value
        attachments[codec.FINDINGS] = json.dumps(findings).encode()
    return codec.encode(spec, row, attachments), change
