"""What a newcomer sees of the library: help, dir, and docstrings whose examples run."""

import doctest
import inspect
import pydoc
import re
import sys

import numpy as np
import pytest

import loopid
from loopid import Loop, batch
from tests.support.processes import run

PACKAGES = {"loopid": loopid, "loopid.batch": batch}
NAMES = {
    f"{prefix}.{name}": getattr(package, name)
    for prefix, package in PACKAGES.items()
    for name in package.__all__
}
METHODS = {f"Loop.{name}": getattr(Loop, name) for name in dir(Loop) if not name.startswith("_")}
PUBLIC = PACKAGES | NAMES | METHODS
CALLS = METHODS | {name: thing for name, thing in NAMES.items() if inspect.isfunction(thing)}
# Two pages.
MOST_HELP_LINES = 120


def run_example(name, names):
    """Runs a docstring with these names at hand, and returns them with those that it defined."""
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    failures = []
    result = doctest.DocTestRunner(verbose=False).run(
        example, out=failures.append, clear_globs=False
    )
    assert not result.failed, "".join(failures)
    return example.globs


@pytest.fixture(scope="module")
def after_the_loops_example():
    return run_example("loopid.Loop", {})


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_of_more_than_a_summary(name):
    summary, _, rest = (PUBLIC[name].__doc__ or "").partition("\n\n")
    assert summary.strip()
    assert rest.strip()


@pytest.mark.parametrize("name", CALLS)
def test_a_call_explains_each_argument_and_has_an_example(name):
    call = CALLS[name]
    arguments = set(inspect.signature(call).parameters) - {"self"} if callable(call) else ()
    assert [argument for argument in arguments if f"  {argument}: " not in call.__doc__] == []
    assert ">>> " in call.__doc__


@pytest.mark.parametrize("name", PACKAGES)
def test_a_packages_example_runs_from_nothing(name):
    run_example(name, {})


@pytest.mark.parametrize("name", [name for name in NAMES if ">>> " in (NAMES[name].__doc__ or "")])
def test_an_example_runs_with_numpy_and_the_public_names(name):
    public = {path.rpartition(".")[2]: thing for path, thing in NAMES.items()}
    run_example(name, public | {"np": np})


@pytest.mark.parametrize("name", METHODS)
def test_a_methods_example_runs_after_the_loops(name, after_the_loops_example):
    loop = Loop.from_state(after_the_loops_example["loop"].export_state())
    run_example(name, after_the_loops_example | {"loop": loop})


@pytest.mark.parametrize("package", PACKAGES.values(), ids=PACKAGES)
def test_help_is_short_and_mentions_every_public_name(package):
    page = pydoc.render_doc(package, renderer=pydoc.plaintext)
    assert len(page.splitlines()) <= MOST_HELP_LINES
    assert set(package.__all__) <= set(re.findall(r"\w+", page))


@pytest.mark.parametrize("package", PACKAGES.values(), ids=PACKAGES)
def test_dir_lists_every_public_name(package):
    assert set(package.__all__) <= set(dir(package))


def test_looking_around_loads_neither_numba_nor_scipy():
    code = (
        "import loopid, pydoc, sys\n"
        "assert 'batch' in dir(loopid)\n"
        "assert loopid.batch.Record and dir(loopid.batch)\n"
        "pydoc.render_doc(loopid), pydoc.render_doc(loopid.batch)\n"
        "print({'numba', 'scipy'} & set(sys.modules))"
    )
    done = run("-c", code, command=[sys.executable])
    assert done.stdout == "set()\n", done.stderr
