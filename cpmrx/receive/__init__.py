"""The iterative receiver: one schedule, and a file for each equalizer."""
