"""The dashboard's files."""

import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

STATIC = Path(__file__).parent / "static"
# Python would ask the Windows registry, which often has text/plain. Browsers refuse a module so.
TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}


class Asset(NamedTuple):
    content: bytes
    media_type: str
    etag: str


def plotly_script() -> Path:
    """plotly.js, from the installed `plotly` package, which is found but not imported."""
    spec = find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


@cache
def assets() -> dict[str, Asset]:
    """By their paths under /static. A page asks for fifty, so they are read once, together."""
    files = {file.relative_to(STATIC).as_posix(): file for file in STATIC.rglob("*")}
    files["plotly.min.js"] = plotly_script()
    return {name: _read(file) for name, file in files.items() if file.suffix in TYPES}


def _read(file: Path) -> Asset:
    content = file.read_bytes()
    return Asset(content, TYPES[file.suffix], f'"{len(content):x}-{zlib.crc32(content):x}"')
