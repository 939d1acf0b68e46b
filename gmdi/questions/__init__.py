"""What a Python user asks of a fit, written once for the service and for this process. It needs no model's code."""

from gmdi.questions.fit import Fit

__all__ = ["Fit"]
