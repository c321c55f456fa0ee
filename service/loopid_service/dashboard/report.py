"""Self-contained pages: the dashboard's view of one loop, or its list of what to fix first."""

import base64
import contextlib
import html
import json
import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_json

from loopid.errors import NoModelError
from loopid.loop import Loop
from loopid.reports.curves import Signals
from loopid.reports.performance import PerformanceReport, PlantReport
from loopid.reports.process import ProcessReport
from loopid.specs.selection import Selection
from loopid_service.dashboard.assets import STATIC, plotly_script

# What the page shows of a loop, by the names that `evidence.js` reads.
Evidence = dict[str, Any]

# A plant's page has charts and settings for this many loops, the most urgent. Each takes about
# 100 kB, and a page much larger than 25 MB can no longer be mailed.
MOST_CHARTED = 200
_IMPORT = re.compile(r'from "\./(\w+)\.js"')
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style>
<script type="importmap">{modules}</script></head>
<body><main id="view"></main>
<script type="application/json" id="evidence">{evidence}</script>
<script>{plotly}</script><script type="module">import "report";</script></body></html>
"""


def evidence_of(
    loop: Loop,
    selection: Selection,
    process: ProcessReport,
    performance: PerformanceReport,
    signals: Signals,
) -> Evidence:
    """What both pages show of a loop.

    The reports are those of the `selection`, with any doubts that only the caller knows of.
    """
    tuning = None
    with contextlib.suppress(NoModelError, ValidationError):  # `about` may have a block and no span
        tuning = loop.tune(selection=selection) if process.usable else None
    return {
        "spec": loop.spec,
        "selection": selection,
        "process": process,
        "performance": performance.model_copy(update={"trend": None}),
        "signals": _shortened(signals.model_dump(exclude={"auto"})) | {"t": signals.t},
        "model": loop.model(),
        "health": loop.health(),
        "events": loop.events(retunings=True),
        "tuning": tuning,
    }


def loop_page(name: str, loop: Loop, evidence: Evidence, notes: list[str]) -> str:
    """The page of one loop, which adds the charts of its two models to the `evidence`."""
    selection = evidence["selection"]
    charts: Evidence = {"simulation": loop.simulation(selection=selection)}
    for part in ("covariance", "parameters", "residuals"):
        charts[part] = getattr(loop, part)()
    with contextlib.suppress(NoModelError):
        charts["step"] = loop.step_response(selection=selection)
        charts["empirical"] = loop.empirical_response(selection=selection)
    return _page(name, {"id": name, "notes": notes, **evidence, **charts})


def plant_page(
    title: str,
    plant: PlantReport,
    loops: Mapping[str, Evidence],
    failures: Mapping[str, str],
    notes: list[str],
) -> str:
    """The ranked list, with a view of each loop. `failures` say why loops were not read."""
    charted = {line.id for line in plant.ranking[:MOST_CHARTED]}
    entries = [
        {"id": name, **evidence, **({} if name in charted else {"signals": None, "tuning": None})}
        for name, evidence in loops.items()
    ]
    if len(charted) < len(loops):
        notes = [*notes, f"Only the {len(charted)} most urgent loops have charts and settings."]
    content = {"plant": plant, "loops": entries, "failures": failures}
    return _page(title, {"title": title, "notes": notes, **content})


def _shortened(values: Any) -> Any:
    """With the seven digits that the history keeps, which halves their text."""
    if isinstance(values, dict):
        return {name: _shortened(part) for name, part in values.items()}
    if isinstance(values, list):
        return [value and float(f"{value:.7g}") for value in values]
    return values


def _page(title: str, content: dict[str, Any]) -> str:
    return _PAGE.format(
        title=html.escape(f"{title} · loopid"),
        style=(STATIC / "style.css").read_text(encoding="utf-8"),
        modules=json.dumps({"imports": _modules("report")}),
        # With every < escaped, no text can end the script element.
        evidence=to_json(content).decode().replace("<", "\\u003c"),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )


def _modules(first: str) -> dict[str, str]:
    """That module and all that it imports, as data URLs by name."""
    found, wanted = dict[str, str](), [first]
    while wanted:
        if (name := wanted.pop()) not in found:
            source = (STATIC / f"{name}.js").read_text(encoding="utf-8")
            wanted += _IMPORT.findall(source)
            code = base64.b64encode(_IMPORT.sub(r'from "\1"', source).encode()).decode()
            found[name] = f"data:text/javascript;base64,{code}"
    return found
