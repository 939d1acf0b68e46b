"""The service's address and key. No error shows a key or a password, or has a cause that does."""

import ipaddress
import re
import socket
from contextlib import suppress

import httpx

from gmdi.errors import BadInput


def http_client(url: str, api_key: str | None) -> httpx.Client:
    address, key = _parsed(url.strip()), (api_key or "").strip()  # one that was read from a file ends in a newline
    if address is None:
        raise BadInput(
            "The service's address must start with http:// or https://, and be like http://HOST:PORT. "
            "Percent-encode any password in it."
        )
    if not re.fullmatch("[!-~]*", key):
        raise BadInput("The API key has a space, a line break or a letter that is not ASCII inside it. Copy it again.")
    return httpx.Client(
        base_url=address.copy_with(userinfo=b""),
        auth=(address.username, address.password) if address.userinfo else None,
        headers={"Authorization": f"Bearer {key}"} if key else {},
        timeout=httpx.Timeout(600, connect=10),
        transport=httpx.HTTPTransport() if _is_loopback(address.host) else None,  # which no proxy could reach
    )


def _parsed(url: str) -> httpx.URL | None:
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(url)
        # An @ further on is the end of a password that was cut short at a slash.
        if address.scheme in ("http", "https") and address.host and not re.search("//.*[/?#].*@", url):
            return address
    return None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError, OSError):
        address = ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))  # which knows 127.1
        address = getattr(address, "ipv4_mapped", None) or address
        return address.is_loopback or address.is_unspecified
    return f".{host}".rstrip(".").endswith(".localhost")
