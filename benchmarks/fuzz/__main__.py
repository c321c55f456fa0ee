"""Fuzz each parser with atheris: `python -m benchmarks.fuzz [TARGET …] [--seconds 180]`.

A run goes on after a finding, and keeps one input for each place that raised. Inputs that crash
or hang the process are kept too. `--replay FILE` runs one again, with its traceback.
"""

import argparse
import multiprocessing
import os
import re
import sys
import traceback
import warnings
from importlib import import_module
from pathlib import Path

import atheris

# For each target: its module here, and the packages whose branches guide the fuzzer. `loopid`
# cannot be one, since numba does not compile instrumented code.
TARGETS = {
    "text": ("files", ["loopid_tags"]),
    "workbook": ("files", ["loopid_tags"]),
    "parquet": ("files", ["loopid_tags"]),
    "line_protocol": ("messages", ["loopid_service", "loopid_tags"]),
    "sparkplug": ("messages", ["loopid_client", "loopid_tags"]),
    "mqtt_text": ("messages", ["loopid_client", "loopid_tags"]),
    "state": ("state", ["benchmarks"]),
    "journal": ("journal", ["loopid_service"]),
}
# An input of a few kilobytes that takes more than these is a finding. Compiling a kernel does not.
SLOWEST_SECONDS, MOST_MEGABYTES = 60, 3000
LONGEST_INPUT = 8192


def load(name):
    warnings.simplefilter("error", RuntimeWarning)
    return getattr(import_module(f"benchmarks.fuzz.{TARGETS[name][0]}"), name.upper())


def fuzz(name, folder, seconds):
    """Runs in a process of its own, which libFuzzer ends."""
    with (folder / "log").open("w") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    with atheris.instrument_imports(include=TARGETS[name][1]):
        target = load(name)
    for number, seed in enumerate(target.seeds()):
        (folder / "corpus" / f"seed-{number}").write_bytes(seed)
    words = ("".join(f"\\x{byte:02x}" for byte in word) for word in (b"0", *target.words))
    (folder / "words").write_text("".join(f'"{word}"\n' for word in words))

    def check(data):
        try:
            target.check(data)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            title = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not (kept := folder / "findings" / title).exists():
                kept.write_bytes(data)

    flags = {
        "max_total_time": seconds,
        "timeout": SLOWEST_SECONDS,
        "rss_limit_mb": MOST_MEGABYTES,
        "max_len": LONGEST_INPUT,
        "dict": folder / "words",
        "artifact_prefix": f"{folder / 'findings'}/",
        "print_final_stats": 1,
    }
    atheris.Setup([name, *(f"-{k}={v}" for k, v in flags.items()), str(folder / "corpus")], check)
    atheris.Fuzz()


def run(name, folder, seconds):
    """Print the executions and the findings. True if there were none."""
    for part in ("corpus", "findings"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for old in (folder / "findings").iterdir():  # tried again, so that only what still fails shows
        old.replace(folder / "corpus" / old.name)
    process = multiprocessing.Process(target=fuzz, args=(name, folder, seconds))
    process.start()
    process.join()
    count = re.search(rb"number_of_executed_units: (\d+)", (folder / "log").read_bytes())
    findings = sorted((folder / "findings").iterdir())
    print(f"{name}: {int(count[1]) if count else 0:,} executions, {len(findings)} findings")
    for path in [*findings, *([folder / "log"] if process.exitcode else [])]:
        print(f"  {path}", flush=True)
    return not findings and not process.exitcode


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=180, help="for each target")
    parser.add_argument("--folder", type=Path, default=Path(".fuzz"), help="for inputs and logs")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="an input of the one TARGET")
    options = parser.parse_args()
    names = options.targets or list(TARGETS)
    if not set(names) <= set(TARGETS) or (options.replay and len(names) > 1):
        parser.error(f"a target is one of {', '.join(TARGETS)}, and --replay takes one")
    if options.replay:
        load(names[0]).check(options.replay.read_bytes())
        return
    clean = [run(name, options.folder / name, options.seconds) for name in names]
    sys.exit(not all(clean))


if __name__ == "__main__":
    main()
