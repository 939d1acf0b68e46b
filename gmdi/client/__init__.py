"""The service from Python: frames or files go in, and the same kind comes back."""

from gmdi.client.client import Client
from gmdi.client.connection import ServiceError
from gmdi.client.fit import Fit

__all__ = ["Client", "Fit", "ServiceError"]
