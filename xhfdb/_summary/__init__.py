"""Results as a few plain sentences."""

from xhfdb._summary.report import Summary, summary

__all__ = ["Summary", "summary"]
