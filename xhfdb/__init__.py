"""Confidence intervals and tests for the spatial structure of rasters."""
