import gc
import runpy

import numba
import numpy as np
import pytest

from loopid.kernels import cache as kernel_cache
from loopid.kernels.binding import bound

SOURCE = """
from loopid.kernels.compiled import kernel

@kernel
def total(values):
    if len(values) == 0:
        raise ValueError("no values")
    found = 0.0
    for value in values:
        found += value
    return found, len(values)
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call gives the kernel as another process would have it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (path := tmp_path / "kernels.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(path))["total"]


def test_a_bound_kernel_sees_its_arrays_change_and_keeps_them_alive(new_kernel):
    values = np.ones(100_000)
    call = bound(new_kernel(), values)
    assert call() == (100_000, 100_000)
    values[0] = 2
    del values
    gc.collect()
    assert call() == (100_001, 100_000)


def test_a_bound_kernel_raises_its_error(new_kernel):
    with pytest.raises(ValueError, match="no values"):
        bound(new_kernel(), np.ones(0))()


def test_variants_that_are_saved_at_once_are_not_mixed_up(new_kernel, tmp_path):
    new_kernel()(np.arange(4))
    [index] = tmp_path.rglob("*.nbi")
    first = index.rename(tmp_path / "aside")
    new_kernel()(np.arange(4.0))
    first.replace(index)
    again = new_kernel()
    again.compile(signature := (numba.int64[::1],))
    assert again.signatures == [signature]
    assert again.stats.cache_hits


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-9], flipped])
def test_a_damaged_file_is_named_and_compiled_again(new_kernel, tmp_path, caplog, pattern, damage):
    new_kernel()(np.ones(3))
    [file] = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    second, third = new_kernel(), new_kernel()
    assert second(np.ones(3)) == third(np.ones(3)) == (3, 3)
    assert (bool(second.stats.cache_hits), bool(third.stats.cache_hits)) == (False, True)
    assert f"{file} is damaged" in caplog.text


def test_a_kernel_runs_with_no_folder_to_write(new_kernel, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels.py" / "cache"))
    assert not kernel_cache.writable_folder()
    assert new_kernel()(np.ones(3)) == (3, 3)
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_the_users_cache_takes_what_is_too_long_a_path_beside_the_package(
    new_kernel, tmp_path, monkeypatch
):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setattr(kernel_cache, "_BESIDE_PACKAGE", tmp_path / ("long" * 70))
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "user"))
    new_kernel()(np.ones(3))
    (again := new_kernel())(np.ones(3))
    assert again.stats.cache_hits
    [file] = (tmp_path / "user").rglob("*.nbc")
    # Of Windows's 260 characters, the site-packages of the Store's Python takes about 140.
    assert len("/".join(["loopid", "__pycache__", *file.parts[-3:]])) < 100


@pytest.mark.parametrize("line", ["from loopid.recursive import rest", "import loopid"])
def test_an_import_that_the_fingerprint_cannot_follow_is_an_error(new_kernel, tmp_path, line):
    (tmp_path / "kernels.py").write_text(line + SOURCE)
    with pytest.raises(ImportError, match="must import from modules"):
        new_kernel()
