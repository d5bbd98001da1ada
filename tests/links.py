"""Links for tests, and a quick way through one."""

import numpy as np

import cpmrx

RSC = {"generators": ["7", "5"], "recursive": True}


def make_link(
    order=4, h="1/3", pulse="rc", length=2, rate=2, symbols=64, prefix=6, code=RSC, frame=None, **more
):
    waveform = {"order": order, "h": h, "pulse": pulse, "pulse_length": length, "samples_per_symbol": rate}
    tables = {"waveform": waveform | more, "block": {"symbols": symbols, "prefix": prefix}}
    return cpmrx.load_link(tables | ({"code": code} if code else {}) | ({"frame": frame} if frame else {}))


LINKS = {
    "reference-short": make_link(),
    "msk-uncoded": make_link(2, "1/2", "rec", 1, symbols=50, prefix=3, code=None),
    "gmsk-l4-k7": make_link(2, "1/2", "gauss", 4, 3, 70, 5, {"generators": ["171", "133"]}, bt=0.3),
    "h1/5-natural": make_link(4, "1/5", symbols=42, prefix=7, mapping="natural"),
    "m8-rate1/3": make_link(
        8, "3/8", "rec", 1, 4, 44, 3, {"generators": ["13", "15", "17"], "recursive": True}
    ),
    "m16-k9": make_link(16, "1/8", "rc", 2, 5, 26, 3, {"generators": ["561", "753"]}),
    "prime-block": make_link(2, "2/3", "rc", 3, symbols=67, prefix=2),
    "multi-h": make_link(4, ["4/16", "5/16"], "rc", 2, symbols=48, prefix=8),
    "three-h": make_link(2, ["1/2", "3/4", "1/4"], "rec", 1, symbols=48, prefix=6),
}


def send(link, frames, channel, ebn0_db, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (frames, link.info_bits), np.uint8)
    return bits, cpmrx.propagate(link, cpmrx.modulate(link, bits), channel, ebn0_db=ebn0_db, rng=rng)


def receive(link, received, receiver="uamp", **options):
    return cpmrx.decode(link, received.samples, received.taps, received.noise_var, receiver, **options)


def errors(link, frames, channel, ebn0_db, receiver="uamp"):
    bits, received = send(link, frames, channel, ebn0_db)
    return cpmrx.count_errors(bits, receive(link, received, receiver).bits)
