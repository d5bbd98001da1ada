"""One chunk of a Monte Carlo run. Its frames depend on the seed, the Eb/N0 and its place, and nothing else."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from cpmrx.arrays import Bits, Ints, Samples
from cpmrx.receive.decode import decode, plan
from cpmrx.receive.frames import channel_extent
from cpmrx.receive.settings import Receiver
from cpmrx.transmit.stream import Scenario, random_payload, transmit


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """All that decides the counts, but for the Eb/N0, the receiver and when to stop."""

    scenario: Scenario
    seed: int = 0
    per_iteration: bool = False
    run_frames: int | None = None  # Estimate everything, in transmissions of so many frames.

    def check(self, receivers: list[Receiver]) -> None:
        self.scenario.check()
        span = int(channel_extent(self.scenario.channel.taps[None])[1][0])
        for receiver in receivers:
            plan(self.scenario.link, receiver, span)

    def chunk_at(self, frame: int) -> range:
        """The chunk that holds a frame. The first few are small, as a point of many errors needs few frames."""
        size = self.scenario.link.chunk_frames
        for start, stop in ((0, size // 4), (size // 4, size // 2), (size // 2, size)):
            if frame < stop:
                return range(start, stop)
        return range(frame - frame % size, frame - frame % size + size)


@dataclass(frozen=True, eq=False)
class Outcome:
    errors: Ints  # (frames, iterations recorded): bit errors
    iterations: Ints  # (frames,)


def run_chunk(
    experiment: Experiment, ebn0_db: float, wanted: dict[Receiver, range]
) -> dict[Receiver, Outcome]:
    """Decode with each receiver the frames that it wants, which must all lie in one chunk."""
    chunk = experiment.chunk_at(min(frames.start for frames in wanted.values()))
    scenario = dataclasses.replace(experiment.scenario, ebn0_db=ebn0_db)
    rng = np.random.default_rng([experiment.seed, round((ebn0_db + 1000) * 1e6), chunk.start])
    bits, taps, samples = make_frames(scenario, len(chunk), rng)
    link, outcomes = scenario.link, {}
    rows = samples[: len(chunk) * link.frame_samples].reshape(len(chunk), -1)
    for receiver, frames in wanted.items():
        part = slice(frames.start - chunk.start, frames.stop - chunk.start)
        decoded = decode(
            link, rows[part], taps[part], scenario.noise_var, receiver,
            first_frame=part.start, trace=experiment.per_iteration,
        )  # fmt: skip
        decisions = decoded.bits[:, None] if decoded.history is None else decoded.history
        outcomes[receiver] = Outcome(
            (decisions ^ bits[part, None]).sum(axis=2, dtype=np.int32), decoded.iterations
        )
    return outcomes


def make_frames(scenario: Scenario, count: int, rng: np.random.Generator) -> tuple[Bits, Samples, Samples]:
    """One transmission: its bits, its taps and its recording."""
    kept: list[tuple[Bits, Samples]] = []
    payload = random_payload(scenario.link, count, count, rng)
    pieces = list(transmit(scenario, payload, rng, lambda bits, taps: kept.append((bits, taps))))
    return *kept[0], np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
