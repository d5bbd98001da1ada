"""Pass a cf32 file through GNU Radio's channel model, into cs8. `regenerate.py` runs it under the
system Python.
"""

import sys

import numpy as np
from gnuradio import blocks, channels, gr

if __name__ == "__main__":
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    # At 4 samples a symbol: Eb/N0 near 8 dB, 6% of the symbol rate, 50 ppm, and three paths.
    model = channels.channel_model(0.8, 0.06 / 4, 1.00005, [0.8, 0, 0.4j, 0, 0, 0, 0, -0.45], 1)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, sys.argv[1]), model, sink)
    graph.run()
    parts = np.array(sink.data(), np.complex64).view(np.float32)
    np.rint(parts * 120 / np.abs(parts).max()).astype(np.int8).tofile(sys.argv[2])
