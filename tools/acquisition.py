"""What knowing nothing costs: the table of docs/recordings.md.

Delete docs/figures/curves/acquisition-*.csv first to simulate it afresh.
"""

from curves import crossing, descend

RADIO = "--sample-rate=333k --offset=6k --clock-ppm=50 --dc=0.3"
CASES = {  # The channel, the frames in a transmission, and Eb/N0 to start from when it is known and unknown.
    "tu6": ("--channel=tu6", 128, 2.25, 2.5),
    "proakis-c": ("--channel=proakis-c", 128, 3.5, 3.5),
    "tu6-rayleigh": ("--channel=tu6 --fading=rayleigh", 128, 2.25, 3.0),
    "tu6-lone": ("--channel=tu6", 1, 2.25, 2.5),
    "proakis-c-lone": ("--channel=proakis-c", 1, 3.5, 4.0),
}

if __name__ == "__main__":
    for case, (channel, frames, known, unknown) in CASES.items():
        flags = f"--link=air {channel}"
        stored = descend(
            f"acquisition-{case.removesuffix('-lone')}-stored", "ep", flags, known, 0.25, "fer", 1e-2
        )
        # A lone frame takes twenty times as long as one of many.
        stop = "--max-frames=20k" if frames > 1 else "--frame-errors=25 --max-frames=2k"
        flags += f" {RADIO} --run-frames={frames} {stop}"
        blind = descend(f"acquisition-{case}", "ep", flags, unknown, 0.25, "fer", 1e-2)
        print(
            f"{case}: FER 1e-2 at {crossing(stored, 'fer', 1e-2):.2f} dB stored, "
            f"{crossing(blind, 'fer', 1e-2):.2f} dB estimated"
        )
