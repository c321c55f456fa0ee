"""Results as retained JSON, one topic a loop."""

import json
from urllib.parse import quote

from loopid import LoopSummary
from loopid_client.connectors.interface import result_values
from loopid_client.connectors.mqtt.config import ResultsConfig
from loopid_client.connectors.mqtt.connection import Broker, Connection
from loopid_tags.mapping import Plant


class Results:
    def __init__(self, config: ResultsConfig, _plant: Plant) -> None:
        self._prefix, self._broker = config.topic_prefix, Broker(config, "results")

    async def check(self, _loops: list[str]) -> list[str]:
        async with Connection(self._broker):
            return []

    async def write(self, loops: list[LoopSummary]) -> None:
        if loops:
            async with Connection(self._broker) as connection:
                await connection.retain({self._topic(loop): _payload(loop) for loop in loops})

    def _topic(self, loop: LoopSummary) -> str:
        """Percent-encoded, so that an id is one level and never a wildcard."""
        return f"{self._prefix}/{quote(loop.id, safe='')}"


def _payload(loop: LoopSummary) -> bytes:
    return json.dumps({"loop": loop.id, "as_of": loop.as_of, **result_values(loop)}).encode()
