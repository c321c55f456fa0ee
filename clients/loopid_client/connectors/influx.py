"""Results as line protocol, to InfluxDB or anything that takes its writes."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import httpx
from pydantic import Field

from loopid import InputError, LoopSummary
from loopid_client.connectors.interface import (
    NO_PARAMETERS,
    OutageError,
    Parameters,
    ResultsSection,
    result_values,
)
from loopid_client.connectors.tokens import header_token
from loopid_client.link import is_loopback
from loopid_tags.mapping import Plant
from loopid_tags.tls import trusting

log = logging.getLogger("loopid")

# The size of batch that InfluxDB recommends.
LINES_A_REQUEST = 5000
# How InfluxDB 2 and 3 refuse an empty write, once they have found its token and bucket good.
NO_POINTS = re.compile(r"writing requires points|write was empty", re.I)
LAST_BACKSLASH = "ends in a backslash, which line protocol cannot hold"
UNFIT = re.compile(r"[\x00-\x1f]|\\$")
UNFIT_NAME = "line protocol cannot hold a name with a control character or a last backslash"


class ResultsConfig(ResultsSection):
    url: str = Field(pattern=r"^https?://\S+$", description="The write URL, with org and bucket.")
    measurement: str = Field(default="loopid", pattern=r"^[^\n]*[^\n\\]$")
    token_env: str | None = None
    ca_file: Path | None = None
    theta: bool = Field(default=True, description="Whether θ and its standard errors are written.")


class Results:
    def __init__(self, config: ResultsConfig, _plant: Plant) -> None:
        self._config, token = config, config.token_env and header_token(config.token_env)
        self.takes_theta = config.theta
        self._left_out: set[str] = set()
        self._unfit_names: set[str] = set()
        self._headers = {"Authorization": f"Token {token}"} if token else {}
        try:
            self._url = httpx.URL(config.url)
            self._trust = trusting(config.ca_file)
        except httpx.InvalidURL as error:
            raise InputError("results url", str(error)) from None
        except OSError as error:
            raise InputError("results ca_file", str(error)) from None

    async def check(self, loops: list[str]) -> list[str]:
        """An empty write."""
        async with self._http() as http:
            answer = await self._post(http, [])
        is_let_in = answer.is_success or (
            answer.status_code == 400 and NO_POINTS.search(answer.text)
        )
        faults = [f"the id {loop} {LAST_BACKSLASH}" for loop in loops if loop.endswith("\\")]
        return faults if is_let_in else [_refusal(answer), *faults]

    async def write(self, loops: list[LoopSummary], parameters: Parameters = NO_PARAMETERS) -> None:
        left_out = {loop.id for loop in loops if loop.id.endswith("\\")}
        for name in sorted(left_out - self._left_out):
            log.warning("loop %s gets no results: its id %s", name, LAST_BACKSLASH)
        self._left_out = left_out
        loops = [loop for loop in loops if loop.id not in left_out]
        lines = [line(self._config.measurement, loop) for loop in loops]
        lines += self._theta_lines(loops, parameters)
        async with self._http() as http:
            for start in range(0, len(lines), LINES_A_REQUEST):
                answer = await self._post(http, lines[start : start + LINES_A_REQUEST])
                if not answer.is_success:
                    raise OutageError(_refusal(answer))

    def _theta_lines(self, loops: list[LoopSummary], parameters: Parameters) -> Iterator[str]:
        """Names are tags and not fields, since InfluxDB 3 limits the columns of a measurement."""
        measurement = _escaped(f"{self._config.measurement}_theta", ", ")
        for loop in loops:
            series = f"{measurement},loop={_escaped(loop.id, ', =')}"
            for name, (theta, std) in parameters.get(loop.id, {}).items():
                if not UNFIT.search(name):
                    yield f"{series},parameter={_escaped(name, ', =')} theta={theta},std={std}"
                elif name not in self._unfit_names:
                    self._unfit_names.add(name)
                    log.warning("the parameter %r is not written: %s", name, UNFIT_NAME)

    def _http(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(verify=self._trust, trust_env=not is_loopback(self._url.host))

    async def _post(self, http: httpx.AsyncClient, lines: list[str]) -> httpx.Response:
        try:
            return await http.post(self._url, content="\n".join(lines), headers=self._headers)
        except httpx.TransportError as error:
            raise OutageError(f"no answer from {self._url.host}: {error}") from error


def _refusal(answer: httpx.Response) -> str:
    return f"{answer.url.host} answered {answer.status_code}: {answer.text[:200]!r}"


def line(measurement: str, loop: LoopSummary) -> str:
    """With no time, so that the receiver stamps it."""
    fields = ",".join(f"{name}={_field(value)}" for name, value in result_values(loop).items())
    return f"{_escaped(measurement, ', ')},loop={_escaped(loop.id, ', =')} {fields}"


def _escaped(text: str, special: str) -> str:
    """Outside a quoted string InfluxDB has no escape for a backslash, and would store two."""
    return re.sub(rf"([{special}])", r"\\\1", text)


def _field(value: float | str | bool) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value).lower()
