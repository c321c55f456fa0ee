"""Every setting of the server."""

from pathlib import Path

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """Each field is a flag of `loopid serve` and a variable: `--data-dir`, `LOOPID_DATA_DIR`."""

    model_config = SettingsConfigDict(env_prefix="LOOPID_", env_ignore_empty=True, frozen=True)

    host: str = Field(default="127.0.0.1", description="Address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="Port; 0 picks a free one.")
    data_dir: Path = Field(default=Path("loopid-data"), description="Folder of the store.")
    auto_create: bool = Field(default=True, description="Let samples create unknown loops.")
    stale_after: float = Field(
        default=60.0,
        gt=0,
        description="Seconds of silence that make a loop stale; never under ten sample times.",
    )
    refit_share: float = Field(
        default=0.2, ge=0, le=1, description="Share of one core for background refits."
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
