"""Seconds from a file's bytes to one loop's record, at three lengths."""

import time

import numpy as np

from loopid_tags.files.reader import ReadOptions, read_file

ROWS = (10_000, 100_000, 1_000_000)


def wide(stamps, values):
    return ["time,OP,PV", *(f"{t},{v},{v}" for t, v in zip(stamps, values, strict=True))]


def long(stamps, values):
    """As a European panel writes it: quotes, day first, decimal commas and quality codes."""
    lines = ["VarName;TimeString;VarValue;Validity"]
    for t, v in zip(stamps[: len(stamps) // 2], values, strict=False):
        cells = f'"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]}";{v.replace(".", ",")};1'
        lines += [f'"OP";{cells}', f'"PV";{cells}']
    return lines


def seconds(data):
    began = time.process_time()
    read_file(data, "benchmark", ReadOptions()).record(["OP"], "PV")
    return time.process_time() - began


def main():
    for layout in (wide, long):
        for rows in ROWS:
            stamps = (np.datetime64("2026-11-20T00:00:00") + np.arange(rows)).astype(str).tolist()
            values = np.random.default_rng(0).normal(50, 5, rows).round(4).astype(str).tolist()
            data = "\n".join(layout(stamps, values)).encode()
            best = min(seconds(data) for _ in range(2))
            print(f"{layout.__name__:5}{rows:>10} rows {len(data) / 1e6:6.1f} MB {best:7.3f} s")


if __name__ == "__main__":
    main()
