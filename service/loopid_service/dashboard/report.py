"""Self-contained pages: the dashboard's view of one loop, or its list of what to fix first."""

import contextlib
import html
import json
import posixpath
import re
from base64 import b64encode
from collections import Counter
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import to_json

from loopid.errors import InputError, NoModelError
from loopid.loop import Loop
from loopid.reports.curves import Signals
from loopid.reports.listing import health_fields, review_fields, search_text, sort_key, words_of
from loopid.reports.performance import PerformanceReport, PlantReport
from loopid.reports.process import ProcessReport
from loopid.reports.service import LoopSummary, Sort
from loopid.specs.selection import Selection
from loopid_service.dashboard.assets import STATIC, plotly_script

# What the page shows of a loop, by the names that its cards read.
Evidence = dict[str, Any]

# A plant's page has charts and settings for this many loops, the most urgent. Each takes about
# 100 kB, and a page much larger than 25 MB can no longer be mailed.
MOST_CHARTED = 200
_IMPORT = re.compile(r'from "(\.[\w./-]+\.js)"')
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{title}</title><style>{style}</style>
<script type="importmap">{modules}</script></head>
<body><main id="view"></main>
<script type="application/json" id="evidence">{evidence}</script>
<script>{plotly}</script><script type="module">import "report.js";</script></body></html>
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
    # `about` may have a block that lacks a span, or that data with no times cannot serve.
    with contextlib.suppress(NoModelError, ValidationError, InputError):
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
        "timeline": loop.timeline(),
        "tuning": tuning,
    }


def loop_page(
    name: str, loop: Loop, evidence: Evidence, notes: list[str], zone: str | None = None
) -> str:
    """The page of one loop, which adds the charts of its two models to the `evidence`.

    Times are shown in the `zone`, or else in UTC.
    """
    selection = evidence["selection"]
    charts: Evidence = {"simulation": loop.simulation(selection=selection), "responses": []}
    for part in ("covariance", "parameters", "residuals"):
        charts[part] = getattr(loop, part)()
    for signal, channel in evidence["process"].inputs.items():
        if channel.kind and channel.grade not in ("none", "unknown"):
            curves = {
                "input": signal,
                "step": loop.step_response(input=signal, selection=selection),
            }
            with contextlib.suppress(NoModelError):
                curves["empirical"] = loop.empirical_response(input=signal, selection=selection)
            charts["responses"].append(curves)
    return _page(name, {"id": name, "notes": notes, "zone": zone, **evidence, **charts})


def plant_page(
    title: str,
    plant: PlantReport,
    loops: Mapping[str, Evidence],
    failures: Mapping[str, str],
    notes: list[str],
    zone: str | None = None,
) -> str:
    """The ranked list, with a view of each loop. `failures` say why loops were not read."""
    charted = {line.id for line in plant.ranking[:MOST_CHARTED]}
    lines = [_summary(name, evidence) for name, evidence in loops.items()]
    entries = [
        {
            "id": line.id,
            "summary": line,
            "text": search_text(line.id, line.labels),
            "words": words_of(line, is_stale=False),
            **evidence,
            **({} if line.id in charted else {"signals": None, "tuning": None}),
        }
        for line, evidence in zip(lines, loops.values(), strict=True)
    ]
    if len(charted) < len(loops):
        notes = [*notes, f"Only the {len(charted)} most urgent loops have charts and settings."]
    content = {"plant": plant, "loops": entries, "failures": failures, **_listing(lines)}
    return _page(title, {"title": title, "notes": notes, "zone": zone, **content})


def _summary(name: str, evidence: Evidence) -> LoopSummary:
    spec = evidence["spec"]
    fields = review_fields(evidence["process"], evidence["performance"])
    fields |= health_fields(evidence["health"]) | {"as_of": evidence["model"].as_of}
    return LoopSummary(id=name, labels=spec.labels, area=spec.about and spec.about.area, **fields)


def _listing(lines: list[LoopSummary]) -> dict[str, Any]:
    """What the page needs to list the loops as a server would: each order, forth and back."""

    def order(sort: Sort, reverse: bool) -> list[int]:
        keys = [sort_key(sort, line, is_stale=False, reverse=reverse) for line in lines]
        return sorted(range(len(lines)), key=keys.__getitem__, reverse=reverse)

    return {
        "orders": {sort: [order(sort, False), order(sort, True)] for sort in get_args(Sort)},
        "tally": Counter(w for line in lines for w in ("all", *words_of(line, is_stale=False))),
        "areas": sorted({line.area for line in lines if line.area}),
    }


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
        modules=json.dumps({"imports": _modules("report.js")}),
        # With every < escaped, no text can end the script element.
        evidence=to_json(content).decode().replace("<", "\\u003c"),
        plotly=plotly_script().read_text(encoding="utf-8"),
    )


def _modules(first: str) -> dict[str, str]:
    """That module and all that it imports, as data URLs by their paths."""
    found, wanted = dict[str, str](), [first]
    while wanted:
        if (name := wanted.pop()) not in found:
            source = (STATIC / name).read_text(encoding="utf-8")
            # A data URL has no folder for a relative path to start from.
            for relative in _IMPORT.findall(source):
                wanted.append(posixpath.normpath(posixpath.join(name, "..", relative)))
                source = source.replace(f'from "{relative}"', f'from "{wanted[-1]}"')
            found[name] = "data:text/javascript;base64," + b64encode(source.encode()).decode()
    return found
