"""This release's version."""

from importlib.metadata import version

VERSION = version("gmdi")
