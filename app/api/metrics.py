"""Prometheus metrics: this process's requests, and the store's figures for the whole service."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from gmdi.store import Store, StoreUnavailable

REQUEST_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter("gmdi_requests", "Requests.", ["method", "route", "status"], registry=registry)
        self._seconds = Histogram(
            "gmdi_request_seconds", "Time to answer.", ["method", "route"], buckets=REQUEST_SECONDS, registry=registry
        )

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(method, route).observe(seconds)

    def text(self, store: Store, cached_bytes: int) -> bytes:
        return generate_latest(self._registry) + generate_latest(_Snapshot(store, cached_bytes))


@dataclass
class _Snapshot(Collector):
    store: Store
    cached_bytes: int

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("gmdi_cached_bytes", "Decoded posteriors in this process.", self.cached_bytes)
        try:
            stored = self.store.metrics()
        except StoreUnavailable:
            stored = None
        yield GaugeMetricFamily("gmdi_redis_up", "Whether Redis answers.", stored is not None)
        if stored is None:
            return
        yield GaugeMetricFamily("gmdi_workers", "Workers that are alive.", stored.workers)
        yield GaugeMetricFamily("gmdi_unfinished", "Fits and validations, queued or running.", stored.unfinished)
        yield GaugeMetricFamily("gmdi_datasets", "Stored datasets.", stored.datasets)
        yield GaugeMetricFamily("gmdi_fits", "Stored fits.", stored.fits)
        if stored.stored_bytes is not None:
            yield GaugeMetricFamily("gmdi_stored_bytes", "The memory that Redis uses.", stored.stored_bytes)
        yield CounterMetricFamily("gmdi_jobs_retried", "Jobs run again after a lost worker.", stored.jobs_retried)
        queued = GaugeMetricFamily("gmdi_queued_jobs", "Jobs that wait for a worker.", labels=["queue"])
        ended = CounterMetricFamily("gmdi_fits_ended", "Fits that have ended.", labels=["status"])
        for family, counts in ((queued, stored.queued_jobs), (ended, stored.fits_ended)):
            for label, count in counts.items():
                family.add_metric([label], count)
            yield family
        buckets = [(floatToGoString(bound), count) for bound, count in stored.fit_seconds]  # type: ignore[no-untyped-call]
        yield HistogramMetricFamily("gmdi_fit_seconds", "Time of fits that succeed.", buckets, stored.fit_seconds_sum)
