"""Finding signals in a recording, and estimating their frequency, timing, channel and noise."""
