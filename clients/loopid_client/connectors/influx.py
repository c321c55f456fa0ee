"""Results as line protocol, to InfluxDB or anything that takes its writes."""

import re
import ssl
from pathlib import Path

import httpx
from pydantic import Field

from loopid import InputError, LoopSummary
from loopid_client.connectors.interface import OutageError, ResultsSection, result_values, secret
from loopid_client.link import is_loopback
from loopid_tags.mapping import Plant

LINES_A_REQUEST = 5000


class ResultsConfig(ResultsSection):
    url: str = Field(pattern=r"^https?://\S+$", description="The write URL, with org and bucket.")
    measurement: str = Field(default="loopid", min_length=1)
    token_env: str | None = None
    ca_file: Path | None = None


class Results:
    def __init__(self, config: ResultsConfig, _plant: Plant) -> None:
        self._config, token = config, secret(config.token_env)
        self._headers = {"Authorization": f"Token {token}"} if token else {}
        try:
            self._trust = ssl.create_default_context(cafile=config.ca_file)
        except OSError as error:
            raise InputError("results ca_file", str(error)) from None

    async def write(self, loops: list[LoopSummary]) -> None:
        lines = [line(self._config.measurement, loop) for loop in loops]
        url = httpx.URL(self._config.url)
        async with httpx.AsyncClient(
            verify=self._trust, trust_env=not is_loopback(url.host)
        ) as http:
            for start in range(0, len(lines), LINES_A_REQUEST):
                body = "\n".join(lines[start : start + LINES_A_REQUEST])
                try:
                    answer = await http.post(url, content=body, headers=self._headers)
                except httpx.TransportError as error:
                    raise OutageError(f"no answer from {url.host}: {error}") from error
                if not answer.is_success:
                    raise OutageError(
                        f"{url.host} answered {answer.status_code}: {answer.text[:200]!r}"
                    )


def line(measurement: str, loop: LoopSummary) -> str:
    """With no time, so that the receiver stamps it."""
    fields = ",".join(f"{name}={_field(value)}" for name, value in result_values(loop).items())
    return f"{_escaped(measurement, ', ')},loop={_escaped(loop.id, ', =')} {fields}"


def _escaped(text: str, special: str) -> str:
    return re.sub(rf"([\\{special}])", r"\\\1", text)


def _field(value: float | str | bool) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value).lower()
