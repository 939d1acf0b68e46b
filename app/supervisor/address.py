"""The address that the API listens on. Without keys, it is loopback's unless the operator insists."""

import ipaddress
import socket

from gmdi.errors import GmdiError
from gmdi.settings import Settings


def bind(settings: Settings) -> socket.socket:
    """Take the address now, so that a fault in it shows before any compiling. Listening begins when all is ready."""
    try:
        addresses = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(addresses, key=lambda each: each[0])  # IPv4, if there are both
        if not (settings.api_keys or settings.allow_open or ipaddress.ip_address(address[0]).is_loopback):
            raise GmdiError(
                f"With no API keys, anyone who can reach {settings.host} could read and delete every table. "
                "Set GMDI_API_KEYS, or pass --allow-open if something else keeps strangers out."
            )
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "not a host name")
        raise GmdiError(
            f"Cannot listen on {settings.host}, port {settings.port}: {cause}. Choose another --host or --port."
        ) from error
    return listener
