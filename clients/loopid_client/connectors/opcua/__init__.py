"""OPC UA as a source. It browses, reads and subscribes, and never writes to a node."""

from loopid_client.connectors.opcua.config import SourceConfig
from loopid_client.connectors.opcua.source import Source

__all__ = ["Source", "SourceConfig"]
