"""Compiled kernels on disk. Whatever is wrong with the cache costs only a compilation.

numba's own cache raises on a file that a power cut has left short, runs machine code without a
checksum, needs a folder that it can write even to read, and has paths too long for Windows.
"""

import contextlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.misc.appdirs import AppDirs

log = logging.getLogger("loopid")

VARIABLE = "NUMBA_CACHE_DIR"
_BESIDE_PACKAGE = Path(__file__).parents[1] / "__pycache__"
_VERSIONS = f"py{sys.version_info[0]}{sys.version_info[1]}-{numba.__version__}"
_CHECKSUM_BYTES = 4


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's variants, a file each, and an index of them by types and processor."""

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        self._name, self._folder = function.__name__, Path(fingerprint, _VERSIONS)
        self._index_name = f"{Path(function.__code__.co_filename).stem}.{self._name}.nbi"

    def has_variants(self) -> bool:
        return any(_read(folder / self._index_name) for folder in self._folders())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        key = signature, context.codegen().magic_tuple()
        for folder in self._folders():
            name = (_read(folder / self._index_name) or {}).get(key)
            if name and (saved := _read(folder / name)):
                return compiler.CompileResult._rebuild(context, *saved)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        assert not compiled.library.has_dynamic_globals, "addresses hold only in this process"
        # Two processes may save different variants at once, so the names are not numbered.
        name = f"{self._name}-{uuid.uuid4().hex[:12]}.nbc"
        added = {(signature, compiled.codegen.magic_tuple()): name}
        for folder in self._folders():
            try:
                _write(folder / name, compiled._reduce())
                _write(folder / self._index_name, (_read(folder / self._index_name) or {}) | added)
                return
            except OSError as error:
                cause = error.strerror
        _warn_once(
            f"compiled kernels cannot be kept in {_roots()[-1]} ({cause}), so each run compiles "
            f"them again: set {VARIABLE} to a folder that can be written"
        )

    def _folders(self) -> list[Path]:
        return [root / self._folder for root in _roots()]


def writable_folder() -> Path | None:
    """Where what one process compiles can reach another, if anywhere."""
    for root in _roots():
        with contextlib.suppress(OSError):
            root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=root, buffering=0) as probe:
                probe.write(b"\0")
            return root
    return None


def _roots() -> list[Path]:
    """All are read, and the first that takes a file gets it."""
    if chosen := os.environ.get(VARIABLE):
        return [Path(chosen)]
    return [_BESIDE_PACKAGE, Path(AppDirs("loopid", appauthor=False).user_cache_dir)]


def _read(path: Path) -> Any:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    content = data[_CHECKSUM_BYTES:]
    if data[:_CHECKSUM_BYTES] == _checksum(content):
        # An index may name the types of another version of loopid, which shares the folder.
        with contextlib.suppress(AttributeError, ImportError):
            return pickle.loads(content)
        return None
    _warn_once(f"{path} is damaged, so its kernel is compiled again")
    with contextlib.suppress(OSError):
        path.unlink()
    return None


def _write(path: Path, value: object) -> None:
    content, draft = serialize.dumps(value), path.with_name(uuid.uuid4().hex[:12])
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(_checksum(content) + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)
