"""Requests to the service, repeated safely while it is busy or away."""

import io
import json
import random
import uuid
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from time import sleep
from typing import IO, Any

import httpx

from gmdi.client.address import http_client
from gmdi.errors import GmdiError
from gmdi.questions.backend import Json, to_json
from gmdi.questions.feedback import Bar

TRANSIENT = (429, 502, 503, 504)
FIRST_PAUSE, LONGEST_PAUSE = 0.1, 5.0  # seconds


class ServiceError(GmdiError):
    """The service refused a request, could not finish a job or could not be reached. The message says why."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status  # of the HTTP answer, if it was a refusal


class Connection:
    def __init__(self, url: str, api_key: str | None, patience: float, progress: bool) -> None:
        self.http = http_client(url, api_key)
        self._patience, self._progress, self._has_answered = patience, progress, False

    def json(self, method: str, path: str, body: Json | bytes | Path | None = None, **params: Any) -> Json:
        content = io.BytesIO()
        self.send(method, path, body, params, content)
        try:
            answer: Json = json.loads(content.getvalue())
        except ValueError:
            raise ServiceError(f"{self.http.base_url} did not answer in JSON. Is it a gmdi service?") from None
        return answer

    def send(
        self, method: str, path: str, body: Json | bytes | Path | None, params: Mapping[str, Any], into: IO[bytes]
    ) -> httpx.Headers:
        """Write the answer's body `into` a file. Every attempt has one Idempotency-Key, so nothing is made twice."""
        headers = {"Idempotency-Key": uuid.uuid4().hex} if method == "POST" else {}
        if isinstance(body, dict):
            body, headers["Content-Type"] = to_json(body).encode(), "application/json"
        params = {name: value for name, value in params.items() if value is not None}
        waited, pause = 0.0, FIRST_PAUSE
        while True:
            asked = 0.0
            try:
                response = self._attempt(method, path, body, params, headers, into)
                if response.is_success:
                    return response.headers
                error, is_transient = _refusal(response), response.status_code in TRANSIENT
                with suppress(ValueError):
                    asked = float(response.headers.get("Retry-After", 0))
            except httpx.TransportError as cause:
                message = f"No answer from {self.http.base_url} ({cause}). Check that `gmdi serve` is running there."
                error = ServiceError(message)  # an address that has never answered is more likely wrong than restarting
                is_transient = self._has_answered or not isinstance(cause, httpx.ConnectError | httpx.ConnectTimeout)
            delay = max(pause * random.uniform(0.5, 1), asked)
            if not is_transient or waited + delay > self._patience:
                raise error
            sleep(delay)
            waited, pause = waited + delay, min(2 * pause, LONGEST_PAUSE)

    def finish(self, path: str, activity: str) -> Json:
        """The record of a fit or a validation, once it has succeeded."""
        bar = Bar(self._progress)
        with bar.showing(activity) as update:
            while (job := self.json("GET", path, wait=1 if bar.is_shown else 30))["status"] in ("queued", "running"):
                update(job["progress"], "Waiting for a worker" if job["status"] == "queued" else activity)
        if job["status"] != "succeeded":
            raise ServiceError(job["error"] or f"{activity} was {job['status']} before it ended.")
        return job

    def try_once(self, method: str, path: str) -> None:
        """For tidying up after an error, which a second error must not hide."""
        with suppress(httpx.TransportError):
            self.http.request(method, path, timeout=5)

    def _attempt(
        self, method: str, path: str, body: bytes | Path | None, params: Json, headers: Json, into: IO[bytes]
    ) -> httpx.Response:
        with (
            body.open("rb") if isinstance(body, Path) else nullcontext(body) as content,
            self.http.stream(method, path, content=content, params=params, headers=headers) as response,
        ):
            self._has_answered = True
            if not response.is_success:
                response.read()
                return response
            into.seek(0)
            into.truncate()
            into.writelines(response.iter_bytes())
            return response


def _refusal(response: httpx.Response) -> ServiceError:
    try:
        return ServiceError(response.json()["detail"], response.status_code)
    except (ValueError, KeyError, TypeError):
        message = f"{response.url.copy_with(query=None)} answered {response.status_code} {response.reason_phrase}."
        return ServiceError(message, response.status_code)
