"""A database as a source, through the user's query. Nothing is ever committed."""

from loopid_client.connectors.sql.config import SourceConfig
from loopid_client.connectors.sql.source import Source

__all__ = ["Source", "SourceConfig"]
