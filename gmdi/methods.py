"""The methods' names. They stand apart so that options can be read without loading any model's code."""

from typing import Literal

Method = Literal["adaptive", "gmdi", "tbmde"]
