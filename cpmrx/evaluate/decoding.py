"""The job of cpmrx: a recording to decoded frames, by the path that suits it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cpmrx.arrays import Samples, as_samples
from cpmrx.capture.linkfile import load_link
from cpmrx.capture.npy import NpyReader
from cpmrx.capture.outputs import beside
from cpmrx.capture.recording import Recording
from cpmrx.capture.writer import CHANNEL
from cpmrx.errors import InputError, warn
from cpmrx.parallel import ordered_map
from cpmrx.receive.decode import check_taps_shape, decode
from cpmrx.receive.frames import NOISE_FLOOR
from cpmrx.receive.result import Decoded
from cpmrx.receive.settings import Receiver


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user says of a recording. Whatever is None comes from its metadata."""

    link: str | None = None
    csi: str | None = None
    noise_var: float | None = None
    sample_rate: float | None = None
    symbol_rate: float | None = None
    offset: float | None = None
    max_offset: float | None = None


class Decoding:
    """Everything is checked when it is made; `run` does the work."""

    def __init__(self, recording: Recording, hints: Hints, receiver: Receiver, threads: int) -> None:
        self.recording, self.hints, self.receiver, self.threads = recording, hints, receiver, threads
        described = recording.description
        if hints.link:
            self.link = load_link(hints.link)
        elif described:
            self.link = described.link
        else:
            raise InputError(f"{recording.name} does not say what link it holds: give --link")
        self.sample_rate = hints.sample_rate or recording.sample_rate
        self.symbol_rate = hints.symbol_rate or (described.symbol_rate if described else None)
        self.inputs = [*recording.files, *([Path(hints.link)] if hints.link else [])]
        self._check_length()
        self._open_channel()

    def _check_length(self) -> None:
        recording, described = self.recording, self.recording.description
        if described and recording.samples != described.samples:
            cause = (
                "truncated" if (recording.samples or 0) < described.samples else "longer than it should be"
            )
            message = (
                f"{recording.name} is {cause}: it has {recording.samples} of {described.samples} samples"
            )
            if not self.link.frame:  # Without a CRC, nothing would show what else had happened to it.
                raise InputError(f"{message}; copy or write it again")
            warn(message)

    def _open_channel(self) -> None:
        recording, link, hints, described = self.recording, self.link, self.hints, self.recording.description
        stored = hints.csi in (None, "stored")
        if stored and not described:
            raise InputError(f"{recording.name} has no stored channel: give --csi=FILE.npy and --noise-var")
        self.channel = NpyReader(beside(recording.prefix, CHANNEL) if stored else Path(str(hints.csi)))
        self.inputs.append(self.channel.path)
        if stored and described:
            self.channel.check_capture(described.id, "write the capture again")
        shape = self.channel.shape if len(self.channel.shape) == 2 else (1, *self.channel.shape)
        self._one_row = shape[0] == 1
        frames, rest = divmod(recording.samples or 0, link.frame_samples)
        if recording.samples is not None and not frames:
            raise InputError(
                f"{recording.name} has {rest} samples, less than one frame of {link.frame_samples}"
            )
        cut = (
            recording.samples is None or bool(stored and link.frame) or rest not in (0, link.preamble_samples)
        )
        try:
            check_taps_shape(link, shape, max(frames, shape[0]) if cut else frames)
        except InputError as error:
            raise InputError(f"{self.channel.path}: {error}") from None
        noise_var = described.noise_var if described and hints.noise_var is None else hints.noise_var
        if noise_var is None:
            raise InputError(f"{recording.name} does not state its noise variance: give --noise-var")
        self.noise_var = noise_var

    def run(self) -> Iterator[Decoded]:
        def work(chunk: tuple[int, Samples, Samples]) -> tuple[Decoded, bool]:
            first, samples, taps = chunk
            decoded = decode(self.link, samples, taps, self.noise_var, self.receiver, first_frame=first)
            usual = max(
                2 * self.noise_var, 100 * NOISE_FLOOR * float(np.abs(taps).max()) ** 2 * taps.shape[1]
            )
            return decoded, bool(np.median(decoded.noise_var) > usual)

        for decoded, noisier in ordered_map(work, self._aligned_chunks(), self.threads):
            if noisier:
                warn("the samples are far noisier than the stated noise variance, so it is measured instead")
            yield decoded

    def _aligned_chunks(self) -> Iterator[tuple[int, Samples, Samples]]:
        link, first = self.link, 0
        for samples in self.recording.chunks(link.chunk_frames * link.frame_samples):
            frames, rest = divmod(len(samples), link.frame_samples)
            if rest not in (0, link.preamble_samples):
                warn(f"{self.recording.name} is cut in mid-frame: its last {rest} samples are ignored")
            if frames:
                rows = (
                    self.channel.rows(0, link.block_samples)
                    if self._one_row
                    else self.channel.rows(first, first + frames)
                )
                taps = np.atleast_2d(as_samples(str(self.channel.path), rows, "iufc"))
                if not self._one_row and len(taps) < frames:
                    raise InputError(f"{self.channel.path} has fewer rows than the recording has frames")
                if not taps.any():
                    raise InputError(f"{self.channel.path}: the taps are all zero")
                yield first, samples[: frames * link.frame_samples], taps
            first += frames
