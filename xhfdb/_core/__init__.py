"""The numerical core: arrays in, small dataclasses out. It knows nothing of labels or Dask."""
