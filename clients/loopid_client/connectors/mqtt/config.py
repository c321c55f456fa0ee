"""The plant file's keys for MQTT."""

import re
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from loopid_client.connectors.interface import LiveSection, ResultsSection
from loopid_tags.mapping import Section

SPARKPLUG = "spBv1.0"
PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILTER = re.compile(r"(([^/+#\0]*|\+)/)*([^/+#\0]*|\+|#)")


class BrokerSection(Section):
    url: str = Field(description="mqtt://host:1883, or mqtts://host:8883 for TLS.")
    username: str | None = None
    password_env: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    keepalive: int = Field(default=10, ge=1, le=65_535, description="Seconds between pings.")

    @field_validator("url")
    @classmethod
    def _is_a_broker(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.username is not None:
            raise ValueError("must hold no login; use username and password_env")
        if parts.scheme not in PORTS or not parts.hostname or parts.path.strip("/"):
            raise ValueError("must be mqtt://host:port, or mqtts://host:port for TLS")
        if parts.port == 0:
            raise ValueError("the port must be from 1 to 65535")
        return url

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        if self.password_env and not self.username:
            raise ValueError("password_env needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if (self.ca_file or self.cert_file) and urlsplit(self.url).scheme != "mqtts":
            raise ValueError("ca_file and cert_file need a url that begins mqtts://")
        return self


class SourceConfig(LiveSection, BrokerSection):
    payload: Literal["plain", "json", "sparkplug"]
    topics: list[str] = Field(min_length=1, description="Filters to subscribe to.")
    client_id: str | None = Field(default=None, min_length=1, description="Keeps a session.")
    max_queued: int = Field(default=100_000, ge=1, description="Messages that may wait here.")
    check_wait: float = Field(default=10, gt=0, le=45, description="Seconds --check listens.")
    value_key: str = "value"
    time_key: str = "timestamp"
    quality_key: str = "quality"
    good_qualities: list[bool | int | str] | None = None
    timezone: str = Field(default="UTC", description="Of ISO times that name none.")
    request_rebirth: bool = True

    @field_validator("topics")
    @classmethod
    def _are_filters(cls, topics: list[str]) -> list[str]:
        for topic in topics:
            if not topic or not _FILTER.fullmatch(topic):
                raise ValueError(f"{topic!r} is no filter: + is a whole level, and # the last")
        return topics

    @field_validator("time")
    @classmethod
    def _is_on_offer(cls, time: str) -> str:
        if time == "server":
            raise ValueError("must be source or arrival, since a broker stamps nothing")
        return time

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("must be a name such as UTC or Europe/Oslo") from None
        return name


class ResultsConfig(ResultsSection, BrokerSection):
    topic_prefix: str = Field(default="loopid", max_length=1000)
    theta: bool = Field(default=True, description="Whether θ and its standard errors are written.")

    @field_validator("topic_prefix")
    @classmethod
    def _is_a_valid_prefix(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not prefix or prefix[0] == "$" or not prefix.isprintable() or {"+", "#"} & set(prefix):
            raise ValueError("must be a topic, with no + or #, that does not begin with $")
        if prefix.lstrip("/").split("/")[0].lower() == SPARKPLUG.lower():
            raise ValueError(f"must not be under {SPARKPLUG}, where devices take commands")
        return prefix
