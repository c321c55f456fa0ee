"""The HTML pages that `loopid fit --report` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from loopid import InputError
from loopid.reports.performance import PlantReport
from loopid_cli import display
from loopid_cli.fitting import FittedRecord

# The functions import the pages' module themselves, since it loads the kernels.


def check_writable(path: Path, flag: str = "--report") -> None:
    """Before a fit that may take minutes."""
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(flag, f"cannot write {path}: {cause}")


def evidence_of(fitted: FittedRecord) -> dict[str, Any]:
    from loopid_service.dashboard import report

    signals = fitted.chosen_loop.signals()
    return report.evidence_of(
        fitted.loop, fitted.selection, fitted.process, fitted.performance, signals
    )


def write_loop(
    path: Path,
    title: str,
    fitted: FittedRecord,
    tags: Mapping[str, str],
    notes: list[str],
    zone: str | None,
) -> None:
    """`tags` name the signals that the spec's labels do not."""
    from loopid_service.dashboard import report

    spec = fitted.loop.spec
    labels = spec.labels.model_copy(update={"tags": {**tags, **spec.labels.tags}})
    evidence = evidence_of(fitted) | {"spec": spec.model_copy(update={"labels": labels})}
    _write(path, report.loop_page(title, fitted.loop, evidence, notes, zone))


def write_plant(
    path: Path,
    title: str,
    plant: PlantReport,
    evidence: Mapping[str, dict[str, Any]],
    failures: Mapping[str, InputError],
    notes: list[str],
    zone: str | None,
) -> None:
    from loopid_service.dashboard import report

    causes = {name: error.message for name, error in failures.items()}
    _write(path, report.plant_page(title, plant, evidence, causes, notes, zone))


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError("--report", f"cannot write {path}: {error.strerror}") from None
    display.show_notes([f"Wrote {path}."])
