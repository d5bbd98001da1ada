"""What both ends agree on: waveform, trellis tables, code, interleaver, block and presets."""
