import asyncio
import os
from pathlib import Path

from loopid.kernels import cache as kernel_cache
from loopid_service import kernels


def test_a_compiler_imports_nothing_from_the_working_folder(tmp_path, monkeypatch, capfd):
    (tmp_path / "random.py").write_text("raise SystemExit('a script of the user')")
    monkeypatch.chdir(tmp_path)
    asyncio.run(kernels._compile_aside(["no such kind"]))
    assert "validation error for LoopSpec" in capfd.readouterr().err


def test_with_no_cache_to_write_the_workers_share_a_temporary_one(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    kernels._cache_for_this_run()
    assert kernel_cache.writable_folder()
    assert Path(os.environ["NUMBA_CACHE_DIR"]).stat().st_mode & 0o077 == 0
    assert "set NUMBA_CACHE_DIR" in caplog.text
