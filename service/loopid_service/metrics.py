"""Prometheus metrics, read from the registry at each scrape."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from loopid_service.registry.registry import Registry


class _ServiceCollector(Collector):
    def __init__(self, registry: Registry) -> None:
        self._registry = registry

    def collect(self) -> Iterator[Metric]:
        committer = self._registry.committer
        samples = CounterMetricFamily("loopid_samples", "Samples stored.", labels=["outcome"])
        for outcome, count in committer.totals.items():
            samples.add_metric([outcome], count)
        yield samples
        yield GaugeMetricFamily("loopid_loops", "Loops.", len(self._registry.loops.members))
        yield GaugeMetricFamily("loopid_queued_samples", "Waiting for a commit.", committer.queued)


def collectors(registry: Registry) -> CollectorRegistry:
    found = CollectorRegistry()
    ProcessCollector(registry=found)
    found.register(_ServiceCollector(registry))
    return found
