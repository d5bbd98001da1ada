"""Whole jobs: decoding a capture, counting errors, sweeps and plots."""
