"""Counting errors, intervals, sweeps and plots."""
