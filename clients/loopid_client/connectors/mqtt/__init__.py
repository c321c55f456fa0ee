"""MQTT: plain, JSON and Sparkplug B payloads in, and results out."""

from loopid_client.connectors.mqtt.config import ResultsConfig, SourceConfig
from loopid_client.connectors.mqtt.results import Results
from loopid_client.connectors.mqtt.source import Source

__all__ = ["Results", "ResultsConfig", "Source", "SourceConfig"]
