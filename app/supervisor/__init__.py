"""Runs the service on one machine: the API in this process, and workers and the embedded server as its children."""
