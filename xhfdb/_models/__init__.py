"""The parts behind `xhfdb.models`."""
