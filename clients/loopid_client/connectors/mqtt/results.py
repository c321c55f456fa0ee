"""Results as retained JSON, one topic a loop."""

import json
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from loopid import LoopSummary
from loopid_client.connectors.interface import NO_PARAMETERS, Parameter, Parameters, result_values
from loopid_client.connectors.mqtt.config import ResultsConfig
from loopid_client.connectors.mqtt.connection import Broker, Connection
from loopid_tags.mapping import Plant


class Results:
    def __init__(self, config: ResultsConfig, _plant: Plant) -> None:
        self._prefix, self._broker = config.topic_prefix, Broker(config, "results")
        self.takes_theta = config.theta

    async def check(self, _loops: list[str]) -> list[str]:
        async with Connection(self._broker):
            return []

    async def write(self, loops: list[LoopSummary], parameters: Parameters = NO_PARAMETERS) -> None:
        payloads = {
            self._topic(loop): _payload(loop, parameters.get(loop.id, {})) for loop in loops
        }
        if payloads:
            async with Connection(self._broker) as connection:
                await connection.retain(payloads)

    def _topic(self, loop: LoopSummary) -> str:
        """Percent-encoded, so that an id is one level and never a wildcard."""
        return f"{self._prefix}/{quote(loop.id, safe='')}"


def _payload(loop: LoopSummary, parameters: Mapping[str, Parameter]) -> bytes:
    fields: dict[str, Any] = {"loop": loop.id, "as_of": loop.as_of, **result_values(loop)}
    if parameters:
        fields["theta"] = {name: found.theta for name, found in parameters.items()}
        fields["std"] = {name: found.std for name, found in parameters.items()}
    return json.dumps(fields).encode()
