"""Times GNU Radio's demodulator and decoder on one reference frame. `bench.py` runs it under the
system Python.
"""

import json
import time
from typing import Any

import numpy as np
from gnuradio import blocks, gr, trellis

FRAMES = 100


def seconds_a_frame(machine: Any, steps: int, inputs: bool, kind: Any) -> float:
    """The fastest of three runs of one SISO block, with ready-made metrics."""
    rng = np.random.default_rng(0)
    best = float("inf")
    for _ in range(3):
        graph, sink = gr.top_block(), blocks.null_sink(gr.sizeof_float)
        siso = trellis.siso_f(machine, steps, 0, -1, inputs, not inputs, kind)
        for port, width in enumerate((machine.I(), machine.O())):
            metrics = rng.exponential(4, steps * width).astype(np.float32)
            head = blocks.head(gr.sizeof_float, FRAMES * len(metrics))
            graph.connect(blocks.vector_source_f(metrics, True), head, (siso, port))
        graph.connect(siso, sink)
        start = time.perf_counter()
        graph.run()
        best = min(best, (time.perf_counter() - start) / FRAMES)
    return best


if __name__ == "__main__":
    demodulator, decoder = trellis.fsm(3, 4, 2), trellis.fsm(1, 2, [7, 5])
    times = {
        name: seconds_a_frame(demodulator, 512, True, kind) + seconds_a_frame(decoder, 508, False, kind)
        for name, kind in (("exact", trellis.TRELLIS_SUM_PRODUCT), ("min-sum", trellis.TRELLIS_MIN_SUM))
    }
    print(json.dumps(times))
