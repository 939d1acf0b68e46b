"""moto's S3, on a free port of loopback, with one bucket."""

import os
import re
import sys
from contextlib import suppress

import httpx

from tests.harness.processes import Program, eventually, free_port


class S3Server(Program):
    url = "s3://tables/gmdi"

    def __init__(self, directory):
        self.port = free_port()
        command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", str(self.port)]
        super().__init__(command, dict(os.environ), directory / "s3.log")
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", trust_env=False)

    def start(self):
        def has_bucket():
            assert self.process.poll() is None, self.log()
            with suppress(httpx.TransportError):
                return self.http.put("/tables").is_success

        self.launch()
        eventually(has_bucket)
        return self

    def variables(self, address):
        """What leads a client here, by way of this address."""
        credentials = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_REGION": "us-east-1"}
        return credentials | {"AWS_ENDPOINT_URL": f"http://{address}", "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}

    def names(self):
        return re.findall("<Key>(.*?)</Key>", self.http.get("/tables").text)
