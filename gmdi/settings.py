"""Every setting and limit of the service. Each is also an environment variable: GMDI_ and its name in capitals."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from gmdi.tables import ReadLimits

KEYLESS_OWNER = "local"
GIB = 2**30


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GMDI_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True)

    host: str = Field("127.0.0.1", description="The address that the API listens on.")
    port: int = Field(8000, ge=1, le=65535, description="The port that the API listens on.")
    data_dir: Path = Field(Path(".gmdi"), description="Where the embedded server keeps its data.")
    redis_url: str | None = Field(
        None,
        repr=False,
        description="A Redis or Valkey server, version 7 or later, to use in place of the embedded one.",
    )
    blob_url: str | None = Field(None, description="file:///DIR or s3://BUCKET/PREFIX: where tables are kept.")
    root_path: str = Field("", description="The prefix under which a proxy serves the API.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least that is logged.")

    api_keys: Annotated[list[SecretStr], NoDecode] = Field(
        [], description="Comma-separated keys, each `key` or `owner:key`. With any, every /v1 route needs one."
    )
    allow_open: bool = Field(False, description="Listen beyond loopback although there are no keys.")
    allowed_hosts: Annotated[list[str], NoDecode] = Field(
        [], description="Comma-separated host names that a keyless service answers to, besides loopback's."
    )

    workers: int = Field(default_factory=cores, ge=0, description="The workers that `gmdi serve` runs.")
    threads: int = Field(default_factory=cores, ge=1, description="The threads of a small fit or a validation.")
    spread_seconds: float = Field(
        5, ge=0, description="A fit estimated to take longer than this on one core is spread over the workers."
    )
    lease_seconds: float = Field(20, ge=1, description="A job whose worker is silent for this long goes to another.")
    retention_hours: float | None = Field(
        None, gt=0, description="Delete ended fits, and datasets that no fit uses, at this age."
    )
    max_stored_bytes: int | None = Field(None, ge=2**24, description="The memory that the embedded server may use.")
    cache_bytes: int = Field(GIB // 2, ge=0, description="The decoded posteriors that an API process keeps.")

    max_upload_bytes: int = Field(GIB, ge=1, description="The size of an uploaded table, as sent.")
    max_decompressed_bytes: int = Field(2 * GIB, ge=1, description="The size of an uploaded table, once unpacked.")
    max_json_bytes: int = Field(2**21, ge=1, description="The size of a JSON request that is not a table.")
    max_json_depth: int = Field(8, ge=3, description="The nesting of a JSON table.")
    max_rows: int = Field(10_000_000, ge=1, description="The rows of a table.")
    max_columns: int = Field(1000, ge=1, description="The columns of a table.")
    max_grid_points: int = Field(250_000, ge=1, description="The points of a density's grid.")
    max_samples: int = Field(1_000_000, ge=1, description="The synthetic rows of one request.")
    max_imputations: int = Field(1000, ge=1, description="The completed tables of one request.")
    max_sweeps: int = Field(1_000_000, ge=1, description="The sweeps of a fit.")
    max_fit_seconds: float = Field(3600, gt=0, description="The time that workers spend on a fit or a validation.")
    max_fit_bytes: int = Field(4 * GIB, ge=1, description="The memory that a fit is estimated to need.")
    max_queued_fits: int = Field(100, ge=1, description="An owner's unfinished fits and validations. Needs keys.")
    max_requests_per_minute: int = Field(6000, ge=1, description="An owner's requests. Needs keys.")

    @field_validator("port", mode="before")
    @classmethod
    def _ignore_a_link(cls, port: Any) -> Any:
        """Kubernetes sets GMDI_PORT=tcp://ADDRESS:PORT wherever there is a Service named gmdi."""
        return cls.model_fields["port"].default if re.match(r"(tcp|udp|sctp)://", str(port)) else port

    @field_validator("blob_url")
    @classmethod
    def _refuse_unusable_blob_url(cls, url: str | None) -> str | None:
        if url is None or re.fullmatch(r"file:///[^?#]*[^?#/]/*|s3://[\w.-]+(/[^?#@]*)?", url):
            return url and url.rstrip("/")
        raise ValueError("write file:///DIR or s3://BUCKET/PREFIX, and put credentials in the AWS_ variables")

    @field_validator("root_path")
    @classmethod
    def _as_a_prefix(cls, path: str) -> str:
        if not re.fullmatch(r"(/[\w~.-]+)*", prefix := f"/{path.strip('/')}".rstrip("/"), re.ASCII):
            raise ValueError("write a path of letters, digits, dots and hyphens, such as /tools/gmdi")
        return prefix

    @field_validator("redis_url")
    @classmethod
    def _refuse_unusable_url(cls, url: str | None) -> str | None:
        with suppress(ValueError):  # its message may quote the password
            if url is None or (url.startswith(("redis://", "rediss://", "unix://")) and urlsplit(url).port != 0):
                return url
        raise ValueError("write redis://HOST:PORT, rediss://... or unix://PATH, with a password percent-encoded")

    @field_validator("api_keys", "allowed_hosts", mode="before")
    @classmethod
    def _split_at_commas(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        entries = [entry.strip() for entry in value.split(",") if entry.strip()]
        if not entries:
            raise ValueError("it is set but lists nothing; unset it, or give comma-separated entries")
        return entries

    @field_validator("api_keys")
    @classmethod
    def _refuse_unusable_keys(cls, entries: list[SecretStr]) -> list[SecretStr]:
        owners: dict[str, str] = {}
        for position, entry in enumerate(entries, 1):
            key, owner = _key_and_owner(entry)
            if not (owner and key and all("!" <= character <= "~" for character in key)):
                raise ValueError(f"entry {position} is not `key` or `owner:key`, with a key of ASCII and no spaces")
            if owners.setdefault(key, owner) != owner:
                raise ValueError(f"entry {position} gives an earlier key to another owner; give each owner its own")
        return entries

    @property
    def owners(self) -> dict[str, str]:
        """Each key's owner."""
        return dict(map(_key_and_owner, self.api_keys))

    @property
    def read_limits(self) -> ReadLimits:
        return ReadLimits(
            max_decompressed_bytes=self.max_decompressed_bytes,
            max_rows=self.max_rows,
            max_columns=self.max_columns,
            max_json_depth=self.max_json_depth,
        )


def _key_and_owner(entry: SecretStr) -> tuple[str, str]:
    text = entry.get_secret_value()
    owner, colon, key = text.partition(":")
    return (key, owner) if colon else (text, "key-" + hashlib.sha256(text.encode()).hexdigest()[:16])
