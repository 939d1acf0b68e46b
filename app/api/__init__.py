"""The HTTP API."""

from gmdi.app.api.application import create_app

__all__ = ["create_app"]
