"""The files that cpmrx writes, and its summary."""

from pathlib import Path

import numpy as np

from cpmrx.capture.npy import NpyWriter
from cpmrx.capture.outputs import Outputs, beside, write_csv
from cpmrx.capture.writer import BITS, FRAMES, LLR
from cpmrx.evaluate.decoding import Decoding
from cpmrx.link import framing
from cpmrx.receive.result import Decoded

COLUMNS = (
    "frame", "start_sample", "iterations", "converged", "crc_ok", "frame_number", "noise_var",
    "freq_offset_hz", "clock_ppm", "gain_db", "ebn0_db",
)  # fmt: skip


class Results:
    def __init__(self, decoding: Decoding, outputs: Outputs, prefix: Path, llr: bool) -> None:
        self._decoding, self._link = decoding, decoding.link
        self._table = outputs.open(beside(prefix, FRAMES))
        self._llr = (
            NpyWriter(outputs.open(beside(prefix, LLR)), np.float32, self._link.info_bits) if llr else None
        )
        self._bits = NpyWriter(outputs.open(beside(prefix, BITS)), np.uint8, self._link.info_bits)
        write_csv(self._table, [COLUMNS])
        self.frames = self.frames_ok = self.converged = self.iterations = 0

    def add(self, decoded: Decoded) -> None:
        self._bits.append(decoded.bits)
        if self._llr:
            self._llr.append(decoded.llr)
        index = self.frames + np.arange(len(decoded.bits))
        columns: dict[str, list[object]] = {
            "frame": index.tolist(),
            "start_sample": (index * self._link.frame_samples).tolist(),
            "iterations": decoded.iterations.tolist(),
            "converged": decoded.converged.astype(int).tolist(),
            "noise_var": [float(f"{value:.6g}") for value in decoded.noise_var.tolist()],
        }
        if self._link.frame:
            passed = framing.crc_ok(decoded.bits)
            columns["crc_ok"] = passed.astype(int).tolist()
            columns["frame_number"] = np.where(
                passed, framing.frame_numbers(decoded.bits).astype(object), ""
            ).tolist()
            self.frames_ok += int(passed.sum())
        write_csv(self._table, zip(*(columns.get(name, [""] * len(index)) for name in COLUMNS), strict=True))
        self.frames += len(index)
        self.converged += int(decoded.converged.sum())
        self.iterations += int(decoded.iterations.sum())

    def finish(self) -> dict[str, float | None]:
        """Returns the summary."""
        described = self._decoding.recording.description
        for writer in filter(None, (self._bits, self._llr)):
            writer.finish(
                capture=described.id if described else None,
                receiver=self._decoding.receiver.name,
                numbered=self._link.frame is not None,
            )
        return {
            "frames": self.frames,
            "frames_ok": self.frames_ok if self._link.frame else None,
            "frames_converged": self.converged,
            "mean_iterations": self.iterations / self.frames if self.frames else None,
        }
