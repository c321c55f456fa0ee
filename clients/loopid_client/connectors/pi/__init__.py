"""AVEVA PI, through the PI Web API."""

from loopid_client.connectors.pi.results import Results, ResultsConfig
from loopid_client.connectors.pi.source import Source, SourceConfig

__all__ = ["Results", "ResultsConfig", "Source", "SourceConfig"]
