"""The sections of `runs/benchmark.py`."""
