"""Running the `console` blocks of a page, and comparing what they print with what it shows."""

import re
import shlex

import pytest

from tests.support.data import ROOT
from tests.support.processes import SCRIPT, run

NUMBER = re.compile(r"\d+(?:\.\d+)?")
# The last digit shown may differ between machines, and with a small change of the fit.
TOLERANCE = 0.03


def transcripts(page):
    """Each command that follows a `$`, with the output shown under it."""
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    entries = re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]
    return [tuple(entry.split("\n", 1)) for entry in entries]


def follow(command, shown, folder, *more):
    assert_shows(typed(command, folder, *more), shown)


def typed(command, folder, *more):
    """What it prints in `folder`, as if that were the repository, with `more` arguments."""
    command, _, target = command.partition(" > ")
    if not (folder / "examples").exists():
        (folder / "examples").symlink_to(ROOT / "examples")
    program, *arguments = shlex.split(command)
    other = {"command": SCRIPT if program == "python" else [program]}
    options = {} if program == "loopid" else other
    env = {"COLUMNS": "200", "no_proxy": "*"}
    done = run(*arguments, *more, cwd=folder, env=env, **options)
    assert done.returncode == 0, done.stderr
    if target:
        (folder / target).write_text(done.stdout)
    return "" if target else done.stdout


def assert_shows(printed, shown):
    """The words must be the same and the numbers close. `…` stands for any text."""
    printed, shown = " ".join(printed.split()), " ".join(shown.split())
    words = map(re.escape, NUMBER.split(shown))
    pattern = f"({NUMBER.pattern})".join(words).replace(r"\ …", ".*")
    found = re.fullmatch(pattern, printed)
    assert found, f"The page shows:\n{shown}\nThe command printed:\n{printed}"
    expected = [float(number) for number in NUMBER.findall(shown)]
    assert [float(number) for number in found.groups()] == pytest.approx(expected, rel=TOLERANCE)
