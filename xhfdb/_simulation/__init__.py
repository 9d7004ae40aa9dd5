"""The parts behind `xhfdb.simulate`."""
