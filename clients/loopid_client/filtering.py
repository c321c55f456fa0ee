"""A row for each sample, from a stream on which each has an acknowledgement of its own."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from loopid import Acknowledgement, Filtered, InputError
from loopid.samples import AUTO, NOT_RUNNING, SP, WEIGHT, T, U, Y, read_samples
from loopid_client.link import Link
from loopid_client.stream import AsyncStream

_COLUMNS = {"t": T, "y": Y, "sp": SP, "auto": AUTO, "weight": WEIGHT}


async def filtered(link: Link, loop: str, fields: Mapping[str, Any]) -> Filtered:
    samples = read_samples(fields)
    if not samples.is_timed:
        raise InputError("t", "is needed, to make resending safe")
    answers = []
    async with AsyncStream(link) as stream:
        for row in samples.table().tolist():
            one = {name: row[column] for name, column in _COLUMNS.items()}
            if row[AUTO] == NOT_RUNNING:
                one |= {"auto": None, "running": False}
            inputs = samples.inputs
            u = row[U] if inputs is None else dict(zip(inputs, row[U:], strict=True))
            answers.append(await stream.send(loop, u=u, **one, theta="each"))
    return _rows([answer.result() for answer in answers if answer])


def blocking(link: Link, loop: str, fields: Mapping[str, Any]) -> Filtered:
    """In a thread, since the caller's may be running an event loop, as a notebook's does."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, filtered(link, loop, fields)).result()


def _rows(answers: list[Acknowledgement]) -> Filtered:
    last = next((one for one in reversed(answers) if one.names), None)
    names = (last and last.names) or []
    inputs = len(last.dc_gain) if last and isinstance(last.dc_gain, dict) else 1
    theta, std = np.full((2, len(answers), len(names)), np.nan)
    gains, latest = np.full((len(answers), inputs), np.nan), np.full((3, len(answers)), np.nan)
    for row, one in enumerate(answers):
        gain = list(one.dc_gain.values()) if isinstance(one.dc_gain, dict) else [one.dc_gain]
        gains[row] = np.array(gain, float)
        if one.accepted:
            latest[:, row] = np.array([one.prediction, one.innovation, one.innovation_std], float)
        # Until the samples determine θ, it is given as zeros with neither errors nor a gain.
        is_known = any(value is not None for value in (*(one.std or ()), *gain))
        if is_known and one.names and set(one.names) <= set(names):
            places = [names.index(name) for name in one.names]
            theta[row] = std[row] = 0.0
            theta[row, places], std[row, places] = np.array([one.theta, one.std], float)
    accepted = np.array([one.accepted for one in answers], bool)
    dc_gain = gains if inputs > 1 else gains[:, 0]
    return Filtered(names, latest[0], latest[1], latest[2], theta, std, dc_gain, accepted)
