"""Every setting of the server."""

import base64
import re
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import ByteSize, Field, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

# The bytes of a webhook's key, by Standard Webhooks.
SHORTEST_KEY = 24


class Settings(BaseSettings):
    """Each field is a flag of `loopid serve` and a variable: `--data-dir`, `LOOPID_DATA_DIR`."""

    model_config = SettingsConfigDict(
        env_prefix="LOOPID_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = Field(default="127.0.0.1", description="Address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="Port; 0 picks a free one.")
    data_dir: Path = Field(default=Path("loopid-data"), description="Folder of the store.")
    auto_create: bool = Field(default=True, description="Let samples create unknown loops.")
    plant_file: Path | None = Field(
        default=None, description="Plant file that makes loops of line-protocol tags."
    )
    stale_after: float = Field(
        default=60.0,
        gt=0,
        description="Seconds of silence that make a loop stale; never under ten sample times.",
    )
    refit_share: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Share of one core for background refits; if left out, idle cores.",
    )
    lazy_kernels: bool = Field(
        default=False, description="Compile kinds other than ARX at their first use, not at start."
    )
    checkpoint_bytes: int = Field(
        default=8 << 20,
        ge=1,
        description="Journal growth that starts a checkpoint; large plants wait for more.",
    )
    checkpoint_interval: float = Field(
        default=600.0, gt=0, description="Longest time between checkpoints, in seconds."
    )
    max_body_bytes: int = Field(
        default=16 << 20, ge=1024, description="Largest request body or WebSocket frame."
    )
    max_loops: int = Field(default=100_000, ge=1, description="Most loops.")
    max_memory: ByteSize | None = Field(
        default=None,
        gt=0,
        description="Memory for loops, such as 4GB; if left out, two thirds of what there is.",
    )
    max_connections: int = Field(
        default=1000, ge=1, description="Most connections, WebSockets included."
    )
    request_timeout: float = Field(
        default=60.0, gt=0, description="Seconds for a request's head to arrive, and for its body."
    )
    file_timeout: float = Field(
        default=120.0,
        gt=0,
        le=86_400,
        description="Seconds for an uploaded file to wait its turn, and to be read.",
    )
    file_memory_bytes: int = Field(
        default=2 << 30, ge=64 << 20, le=1 << 50, description="Memory for reading an uploaded file."
    )
    fit_timeout: float = Field(
        default=120.0, gt=0, le=86_400, description="Seconds for one fit or review of a loop."
    )
    token: SecretStr | None = Field(
        default=None, description="Bearer token that may read and write."
    )
    read_token: SecretStr | None = Field(
        default=None, description="Bearer token that may only read."
    )
    allow_anonymous: bool = Field(
        default=False, description="Listen beyond loopback without a token."
    )
    allowed_hosts: str | None = Field(
        default=None, description="Further names of this server, separated by commas; * for any."
    )
    allowed_origins: str | None = Field(
        default=None,
        description="Origins of other sites' pages that may call, separated by commas.",
    )
    tls_cert: Path | None = Field(default=None, description="PEM certificate chain; turns TLS on.")
    tls_key: Path | None = Field(
        default=None, description="PEM private key, unless it is in the certificate's file."
    )
    nats: SecretStr | None = Field(
        default=None, description="NATS servers, separated by commas; makes this a cluster's node."
    )
    nats_credentials: Path | None = Field(default=None, description="NATS .creds file.")
    nats_ca: Path | None = Field(
        default=None, description="PEM certificates to trust for NATS; turns TLS on."
    )
    nats_cert: Path | None = Field(default=None, description="PEM certificate to show to NATS.")
    nats_key: Path | None = Field(
        default=None, description="Its private key, unless it is in the certificate's file."
    )
    cluster_name: str = Field(
        default="loopid",
        pattern=r"^[a-z][a-z0-9_]{0,31}$",
        description="Begins the names of the cluster's streams and subjects.",
    )
    partitions: int | None = Field(
        default=None, ge=1, le=1024, description="Of a new cluster; 12 if left out."
    )
    replicas: int = Field(default=3, ge=1, le=5, description="Copies that a new cluster keeps.")
    partition_bytes: ByteSize | None = Field(
        default=None,
        gt=0,
        description="Most that a partition of a new cluster stores, such as 4GB.",
    )
    webhook: SecretStr | None = Field(
        default=None, description="URL that gets each opening and clearing of an alert."
    )
    webhook_secret: SecretStr | None = Field(
        default=None, description="Signs what is sent there: whsec_ and then base64."
    )
    loop_metrics: bool = Field(default=False, description="Add each loop's figures to /metrics.")
    log_format: Literal["text", "json"] = Field(default="text", description="text or json.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        default="info", description="debug (every request), info, warning or error."
    )

    @field_validator("token", "read_token")
    @classmethod
    def _usable_token(cls, token: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("must be printable ASCII without spaces")
        if token and info.field_name == "read_token" and info.data.get("token") in (None, token):
            raise ValueError("needs a different read-write token beside it: set LOOPID_TOKEN")
        return token

    @field_validator("nats")
    @classmethod
    def _nats_urls(cls, urls: SecretStr | None) -> SecretStr | None:
        for url in urls.get_secret_value().split(",") if urls else ():
            if not re.fullmatch(r"((nats|tls)://)?([^/\s]+@)?[\w.:\[\]-]+/?", url.strip()):
                raise ValueError("expected URLs like nats://host:4222, separated by commas")
        return urls

    @field_validator("webhook")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None and not _is_web_address(url.get_secret_value()):
            raise ValueError("expected a URL like https://host/path, in ASCII")
        return url

    @field_validator("webhook_secret")
    @classmethod
    def _usable_key(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret is not None and len(signing_key(secret)) < SHORTEST_KEY:
            raise ValueError(f"expected whsec_ and then at least {SHORTEST_KEY} bytes in base64")
        return secret

    @field_validator("allowed_origins")
    @classmethod
    def _whole_origins(cls, origins: str | None) -> str | None:
        for origin in (origins or "").replace(",", " ").split():
            if not re.fullmatch(r"https?://[^/*]+/?", origin):
                raise ValueError(f"expected one like https://hmi.example:3000, got {origin!r}")
        return origins


def signing_key(secret: SecretStr) -> bytes:
    """Empty unless the secret is well formed."""
    text = secret.get_secret_value().removeprefix("whsec_")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:  # whose text would show part of the URL
        return False
    return has_host and bool(re.fullmatch(r"https?://[!-~]{1,4000}", url))
