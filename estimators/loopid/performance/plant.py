"""What to fix first across a plant. It needs NumPy alone, so a client can run it."""

from collections.abc import Mapping

from loopid.performance.cascades import find_cascades
from loopid.performance.groups import shaken_together
from loopid.reports.performance import (
    OscillationGroup,
    PerformanceReport,
    PlantReport,
    RankedLoop,
)

# The verdicts of loops that may be the source of a cycle, the likeliest last.
SUSPECTS = ("oscillating", "aggressive", "valve")
# Loops are ranked by a weight, which starts as their priority. A source gains this much for each
# loop that it shakes, and those keep this share of theirs.
FOR_EACH_SHAKEN, WHEN_SHAKEN = 3.0, 0.3


def rank_loops(reports: Mapping[str, PerformanceReport]) -> PlantReport:
    """Rank loops by what to fix first, group those that oscillate together, and find cascades.

    The likely source of a group rises in the ranking, and the loops that it shakes fall, since
    mending it may mend them all. Loops are compared by their samples' times, so these must be on
    one clock and cover much the same span.

    Args:
        reports: The `PerformanceReport` of each loop, by its name.

    Returns:
        The ranking, the groups and the cascades.

    Example:
        >>> from loopid import PerformanceReport, rank_loops
        >>> quiet = PerformanceReport(verdict="good")
        >>> sticky = PerformanceReport(verdict="valve", priority=80)
        >>> [line.id for line in rank_loops({"TIC-1": quiet, "FIC-2": sticky}).ranking]
        ['FIC-2', 'TIC-1']
    """
    cascades = find_cascades({name: r.trend for name, r in reports.items() if r.trend})
    primary_of = {cascade.secondary: cascade.primary for cascade in cascades}
    primaries = set(primary_of.values())
    suspects = sorted(reports, key=lambda n: _suspicion(reports[n], n in primaries), reverse=True)
    weights = {name: report.priority for name, report in reports.items()}
    sources: dict[str, str] = {}
    groups = []
    for head, *others in shaken_together({name: reports[name] for name in suspects}):
        cycle, verdict = reports[head].oscillation, reports[head].verdict
        period = cycle.period if cycle else None
        how = f"cycle together every {period:.3g} s" if period else "move together"
        message = f"{1 + len(others)} loops {how}. "
        groups.append(
            OscillationGroup(
                period=period, loops=[head, *others], message=message + _advice(verdict)
            )
        )
        if verdict in SUSPECTS:
            weights[head] = min(weights[head] + FOR_EACH_SHAKEN * len(others), 100.0)
            sources |= dict.fromkeys(others, head)
            weights |= {name: round(WHEN_SHAKEN * weights[name], 1) for name in others}
    ranking = [
        RankedLoop(
            id=name,
            verdict=reports[name].verdict,
            priority=reports[name].priority,
            reason=next(iter(reports[name].reasons), None),
            source=sources.get(name),
            primary=primary_of.get(name),
        )
        for name in sorted(reports, key=lambda name: (-weights[name], name))
    ]
    return PlantReport(ranking=ranking, groups=groups, cascades=cascades, total=len(reports))


def _suspicion(report: PerformanceReport, is_primary: bool) -> tuple[int, float, float]:
    """A primary has no valve: what looks like one is its secondary's."""
    verdict = "oscillating" if is_primary and report.verdict == "valve" else report.verdict
    rank = SUSPECTS.index(verdict) if verdict in SUSPECTS else -1
    explained = report.valve.explained if report.valve and verdict == "valve" else 0.0
    return rank, explained, report.oscillation.share if report.oscillation else 0.0


def _advice(verdict: str) -> str:
    return {
        "valve": "The first has a sticky valve, and is the likely source: mend it first.",
        "aggressive": "The first is tuned too tightly, and is the likely source: detune it first.",
        "oscillating": "The cycle is purest in the first: put it in manual, and see if all stop.",
    }.get(verdict, "None of them seems to cause it: look upstream of the first.")
