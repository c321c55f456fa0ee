"""Prometheus metrics, of this server alone, read at each scrape."""

import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Iterator
from typing import get_args

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from loopid.reports.health import Status
from loopid.reports.listing import shown_figure
from loopid.reports.performance import Verdict
from loopid_service.alerts.listing import present_area
from loopid_service.alerts.webhook import failing_since
from loopid_service.analysis.estimates import Wanted, own_estimates
from loopid_service.analysis.summary import staleness, summary
from loopid_service.pacing import READERS, Pace
from loopid_service.registry.groups import LoopEntry
from loopid_service.registry.registry import Registry
from loopid_service.site.interface import Site
from loopid_service.web.traffic import Traffic

# A field of a loop's summary, its metric and its help.
LOOP_GAUGES = (
    ("samples", "loopid_loop_samples", "Samples accepted."),
    ("as_of", "loopid_loop_latest_sample_seconds", "Time of the latest sample."),
    ("fit", "loopid_loop_fit_percent", "The recursive model's simulation fit."),
    ("trusted", "loopid_loop_trusted", "1 if the process model is trusted."),
    ("usable", "loopid_loop_usable", "1 if the process model is good enough to tune from."),
    ("gain", "loopid_loop_gain", "Process gain, if the model is usable."),
    ("lag", "loopid_loop_lag_seconds", "Sum of the time constants, likewise."),
    ("dead_time", "loopid_loop_dead_time_seconds", "Dead time, likewise."),
    ("priority", "loopid_loop_priority", "From 0 to 100; the highest is to be fixed first."),
    ("manual_share", "loopid_loop_manual_ratio", "Share of the time in manual."),
    ("saturated_share", "loopid_loop_saturated_ratio", "Share of the time with u at a limit."),
    ("mean_absolute_error", "loopid_loop_mean_absolute_error", "Of sp - y, in y's units."),
    ("travel_per_hour", "loopid_loop_travel_per_hour", "The sum of u's moves, in its units."),
    ("reversals_per_hour", "loopid_loop_reversals_per_hour", "How often u turns back."),
    ("harris_index", "loopid_loop_harris_index", "Least possible error variance over the actual."),
    ("oscillation_period", "loopid_loop_oscillation_period_seconds", "Of a sustained cycle."),
    ("stiction", "loopid_loop_stiction", "The valve's deadband plus stickband, in u's units."),
)


class _Families(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


async def exposition(site: Site, traffic: Traffic, *, theta: bool = False) -> bytes:
    families = [*_ingest(site), *_traffic(traffic), *await _counts(site), *await _alerts(site)]
    text = generate_latest(_Families([*ProcessCollector(registry=None).collect(), *families]))
    if site.settings.loop_metrics:
        text += await _each_loop(site)
    return text + await _each_parameter(site) if theta else text


def _ingest(site: Site) -> Iterator[Metric]:
    registries = site.registries()
    queued = sum(registry.committer.queued for registry in registries)
    backlog = sum(registry.committer.backlog for registry in registries)
    samples = CounterMetricFamily("loopid_samples", "Samples stored.", labels=["outcome"])
    for outcome, count in site.totals.items():
        samples.add_metric([outcome], count)
    yield samples
    yield GaugeMetricFamily("loopid_loops", "Loops.", sum(len(r.loops.by_id) for r in registries))
    yield GaugeMetricFamily("loopid_queued_samples", "Waiting for a commit.", queued)
    yield GaugeMetricFamily("loopid_journal_backlog_bytes", "To replay after a crash.", backlog)
    yield CounterMetricFamily("loopid_busy_seconds", "Spent applying samples.", site.busy)
    aside = sum(len(registry.set_aside) for registry in registries)
    yield GaugeMetricFamily("loopid_loops_set_aside", "Stored, and not restored.", aside)
    for budget in {registry.loops.budget for registry in registries}:
        yield GaugeMetricFamily("loopid_loop_memory_bytes", "Taken by the loops.", budget.used)
        yield GaugeMetricFamily("loopid_loop_memory_limit_bytes", "max-memory.", budget.limit)
    if site.settings.nats:
        yield GaugeMetricFamily("loopid_partitions", "Served by this node.", len(registries))


def _traffic(traffic: Traffic) -> Iterator[Metric]:
    requests = CounterMetricFamily(
        "loopid_requests", "Requests.", labels=["method", "route", "status"]
    )
    for (method, route, status), count in traffic.requests.items():
        requests.add_metric([method, route, str(status)], count)
    seconds = CounterMetricFamily("loopid_request_seconds", "Spent answering.", labels=["route"])
    for route, spent in traffic.seconds.items():
        seconds.add_metric([route], spent)
    refusals = CounterMetricFamily(
        "loopid_refusals", "Requests and connections refused.", labels=["status"]
    )
    for status, count in traffic.refusals.items():
        refusals.add_metric([str(status)], count)
    yield from (requests, seconds, refusals)
    yield GaugeMetricFamily("loopid_open_sockets", "Open WebSockets.", traffic.sockets)


async def _loop_entries(site: Site) -> AsyncIterator[tuple[Registry, LoopEntry]]:
    await READERS.give_way()
    pace = Pace(READERS)
    for registry in site.registries():
        for loop_entry in list(registry.loops.by_id.values()):
            await pace.keep()
            if registry.holds(loop_entry):
                yield registry, loop_entry


async def _counts(site: Site) -> list[Metric]:
    statuses, verdicts = Counter[str](), Counter[str]()
    async for registry, loop_entry in _loop_entries(site):
        judged = loop_entry.summary.status if loop_entry.summary else "warming_up"
        statuses["stale" if staleness(registry, loop_entry) else judged] += 1
        verdicts[loop_entry.summary.verdict if loop_entry.summary else "unknown"] += 1
    return [
        _loops_by("status", get_args(Status), statuses),
        _loops_by("verdict", get_args(Verdict), verdicts),
    ]


async def _alerts(site: Site) -> list[Metric]:
    counts, now, pace = Counter[tuple[str, str, str]](), time.time(), Pace(READERS)
    for registry in site.registries():
        for _, kept in list(registry.loops.alerts.after(0, only_open=True)):
            alert = kept.alert.at(now)
            state = "shelved" if alert.until else "acknowledged" if alert.acknowledged else "new"
            counts[alert.code, present_area(registry, kept) or "", state] += 1
            await pace.keep()
    by_kind = GaugeMetricFamily("loopid_alerts", "Open alerts.", labels=["code", "area", "state"])
    for labels, count in counts.items():
        by_kind.add_metric(labels, count)
    failing = time.monotonic() - failing_since[site] if site in failing_since else 0.0
    return [
        by_kind,
        GaugeMetricFamily("loopid_alerts_open", "Open alerts of all kinds.", counts.total()),
        GaugeMetricFamily("loopid_webhook_failing_seconds", "0 while it delivers.", failing),
    ]


def _loops_by(label: str, values: Iterable[str], counts: Counter[str]) -> Metric:
    family = GaugeMetricFamily(f"loopid_loops_by_{label}", "As last judged.", labels=[label])
    for value in values:
        family.add_metric([value], counts[value])
    return family


async def _each_loop(site: Site) -> bytes:
    """Written here in slices, since the library renders a family in one go."""
    statuses = _heading("loopid_loop_status", "1 for the loop's status.")
    verdicts = _heading("loopid_loop_verdict", "1 for the loop's verdict.")
    gauges = {field: _heading(name, text) for field, name, text in LOOP_GAUGES}
    async for registry, loop_entry in _loop_entries(site):
        line = summary(registry, loop_entry)
        label = _escaped(line.id)
        statuses += f'loopid_loop_status{{loop="{label}",status="{line.status}"}} 1\n'.encode()
        verdicts += f'loopid_loop_verdict{{loop="{label}",verdict="{line.verdict}"}} 1\n'.encode()
        for field, name, _ in LOOP_GAUGES:
            if (value := shown_figure(line, field)) is not None:
                gauges[field] += f'{name}{{loop="{label}"}} {float(value)}\n'.encode()
    return b"".join([statuses, verdicts, *gauges.values()])


async def _each_parameter(site: Site) -> bytes:
    """An entry of θ with no standard error is only a starting value, and gets no series."""
    values = _heading("loopid_loop_theta", "A parameter of the recursive model.")
    errors = _heading("loopid_loop_theta_std", "The standard error of that parameter.")
    for registry in site.registries():
        await READERS.give_way()
        found, pace = await own_estimates(registry, Wanted()), Pace(READERS)
        columns = (found[field] for field in ("loops", "names", "theta", "std"))
        for loop_id, names, theta, std in zip(*columns, strict=True):
            await pace.keep()
            if not names:
                continue
            # An input may be named `offset` too, and a series must not be given twice.
            by_name = dict(zip(names, zip(theta, std, strict=True), strict=True))
            loop = _escaped(loop_id)
            for name, (value, error) in by_name.items():
                if _is_known(value) and _is_known(error):
                    labels = f'{{loop="{loop}",parameter="{_escaped(name)}"}}'
                    values += f"loopid_loop_theta{labels} {value}\n".encode()
                    errors += f"loopid_loop_theta_std{labels} {error}\n".encode()
    return b"".join([values, errors])


def _is_known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _escaped(label: str) -> str:
    return label.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _heading(name: str, text: str) -> bytearray:
    return bytearray(f"# HELP {name} {text}\n# TYPE {name} gauge\n".encode())
