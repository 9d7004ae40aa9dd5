"""The public functions: validate once, run, label the result."""
