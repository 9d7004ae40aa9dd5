"""The ``xhfdb`` command line."""

from xhfdb.cli.commands import main

__all__ = ["main"]
