"""Datasets, fits and their jobs in Redis. No other package knows a key or a stored format."""

from gmdi.errors import NewerFormat
from gmdi.settings import Settings
from gmdi.store.connection import connect
from gmdi.store.datasets import Datasets
from gmdi.store.errors import StoreFull, StoreUnavailable, TooMany
from gmdi.store.fits import Fits, Validations
from gmdi.store.metrics import StoreMetrics, read_metrics
from gmdi.store.records import Dataset, Fit, Page, Status, Validation
from gmdi.store.watcher import Watcher

__all__ = [
    "Dataset",
    "Fit",
    "NewerFormat",
    "Page",
    "Status",
    "Store",
    "StoreFull",
    "StoreMetrics",
    "StoreUnavailable",
    "TooMany",
    "Validation",
    "Watcher",
]


class Store:
    """Blocking access, from any thread. It connects on first use, and again after the server has been away."""

    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url
        self.redis = connect(settings.redis_url, settings.blob_url)
        self.datasets = Datasets(self.redis)
        self.fits = Fits(self.redis, settings)
        self.validations = Validations(self.redis, settings)

    def metrics(self) -> StoreMetrics:
        return read_metrics(self.redis)

    def close(self) -> None:
        self.redis.close()
