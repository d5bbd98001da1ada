"""GNU Radio's GMSK demodulator on a cf32 file at 4 samples a symbol. `bursts.py` runs it under the
system Python.
"""

import sys

from gnuradio import blocks, digital, filter, gr

if __name__ == "__main__":
    graph = gr.top_block()
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, sys.argv[1]),
        filter.fir_filter_ccf(1, filter.firdes.low_pass(1, 4, 0.5, 0.25)),
        digital.gmsk_demod(samples_per_symbol=4),
        blocks.file_sink(gr.sizeof_char, sys.argv[2]),
    )
    graph.run()
