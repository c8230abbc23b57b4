"""Measurements of speed, scale and reliability. Each module runs as ``python -m benchmarks.NAME``."""
