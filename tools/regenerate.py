"""Write data/ again, and the GNU Radio recording in tests/data.

The frozen captures in tests/data/format-* are never written again: they stand for files that users hold.

Usage:
  regenerate.py [--gnuradio=PYTHON]

Options:
  --gnuradio=PYTHON  An interpreter that has GNU Radio. Absent: leave that recording alone.
"""

import subprocess
import tempfile
from pathlib import Path

from docopt import docopt

from cpmrx.cli import tx

ROOT = Path(__file__).resolve().parents[1]
DATASET = {"tu6": (2.0, 2.5, 3.0, 3.5), "proakis-c": (3.0, 4.0, 4.5, 5.0)}


def write(*argv: object) -> None:
    if status := tx.main([*map(str, argv), "--force"]):
        raise SystemExit(status)


def main() -> None:
    python = docopt(__doc__)["--gnuradio"]
    (ROOT / "data").mkdir(exist_ok=True)
    for channel, points in DATASET.items():
        for seed, ebn0_db in enumerate(points):
            flags = f"--channel={channel} --ebn0={ebn0_db} --seed={seed} --frames=120 --format=ci16_le"
            write(ROOT / "data" / f"{channel}-{ebn0_db}dB", *flags.split())
    if python:
        with tempfile.TemporaryDirectory() as folder:
            message, clean = Path(folder, "message"), Path(folder, "clean.cf32")
            message.write_bytes(bytes(range(256)))
            write(clean, f"--input={message}", "--link=air", "--sample-rate=400k", "--lead=200")
            script = Path(__file__).with_name("gnuradio_channel.py")
            subprocess.run([python, script, clean, ROOT / "tests/data/gnuradio-channel.cs8"], check=True)


if __name__ == "__main__":
    main()
