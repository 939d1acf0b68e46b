"""The system's Chromium, kept to loopback."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.harness.programs import installed

ONLY_LOOPBACK = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = installed("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=ONLY_LOOPBACK)
