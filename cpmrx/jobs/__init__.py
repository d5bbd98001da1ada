"""What the commands do from file to file: write a capture, decode a recording, score the bits."""
