"""The modulator, the channel and the radio's impairments."""
