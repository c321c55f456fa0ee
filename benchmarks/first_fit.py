"""`loopid fit` with no compiled kernels, beside the same command once they are cached."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.support.compilers import compilers_of
from tests.support.plants import closed_loop, open_loop
from tests.support.processes import COMMAND, environment

ROUNDS = 5
RECORDS = {
    "a test of 3,000 rows": open_loop(n=3000),
    "a loop in automatic, of 10,000": closed_loop(n=10_000),
}


def fit(file: Path, columns: list[str], cache: Path) -> tuple[float, bytes]:
    flags = [part for name in columns for part in (f"--{name}", name)]
    began, env = time.perf_counter(), environment(NUMBA_CACHE_DIR=str(cache))
    done = subprocess.run([*COMMAND, "fit", file, *flags], env=env, capture_output=True, check=True)
    return time.perf_counter() - began, done.stdout


def compare(name: str, record: dict, folder: Path) -> None:
    columns, file = [name for name in ("u", "y", "sp") if name in record], folder / "record.csv"
    table = np.column_stack([np.arange(len(record["y"])), *map(record.get, columns)])
    np.savetxt(file, table, delimiter=",", header=",".join(["t", *columns]), comments="")
    warm, pairs = folder / "warm", []
    fit(file, columns, warm)
    psutil.wait_procs(compilers_of(warm))
    for _ in range(ROUNDS):
        cold = Path(tempfile.mkdtemp(dir=folder))
        first, printed = fit(file, columns, cold)
        for compiler in compilers_of(cold):
            compiler.kill()
        later, expected = fit(file, columns, warm)
        assert printed == expected
        pairs.append((first, later, first / later))
    print("{}: first {:.1f} s, later {:.1f} s, {:.1f} ×".format(name, *np.median(pairs, axis=0)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        for title, own in RECORDS.items():
            compare(title, own, Path(temporary))
