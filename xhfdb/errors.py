"""The errors and the warning that xhfdb raises."""

__all__ = [
    "DataTypeError",
    "GridError",
    "HfdbError",
    "HfdbWarning",
    "MemoryLimitError",
    "OptionError",
    "SlowWorkWarning",
    "StatusWarning",
]


class HfdbError(Exception):
    """Base of every error that xhfdb raises for bad input."""


class OptionError(HfdbError, ValueError):
    """An argument has a value that cannot be used."""


class GridError(HfdbError, ValueError):
    """The grid cannot be recognised, or does not suit the analysis."""


class MemoryLimitError(HfdbError, ValueError):
    """The analysis needs more memory for one slice or tile than the limit allows."""


class DataTypeError(HfdbError, TypeError):
    """The data or an argument is of the wrong type."""


class HfdbWarning(UserWarning):
    """Base of every warning that xhfdb gives."""


class StatusWarning(HfdbWarning):
    """Some results carry a flag in their ``status`` variable."""


class SlowWorkWarning(HfdbWarning):
    """The work that is about to start will take many minutes."""
