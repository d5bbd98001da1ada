"""cpmrx."""

import json
from collections.abc import Sequence

from cpmrx.cli.options import COMMON_HELP, RECORDING_HELP, SCHEDULE_HELP, Options
from cpmrx.cli.shell import DONE, UNDELIVERED, note, printable, progress, run_command
from cpmrx.errors import InputError

USAGE = f"""
Decode a capture or a recording ("-" is standard input) into PREFIX.bits.npy and PREFIX.frames.csv.

Usage:
  cpmrx CAPTURE [options]

Options:
  -o PREFIX, --output=PREFIX  Absent: the capture's name.
  --link=LINK           A preset or a TOML file. Absent: the capture's own.
  --receiver=NAME       uamp, ep, joint, mmse-fde or mmse-tde [default: uamp].
{SCHEDULE_HELP}
  --csi=SOURCE          The channel: stored, estimate, or a .npy file. Absent: stored if possible.
  --noise-var=VARIANCE  Complex noise variance a sample, for a known channel.
  --extract=FILE        Restore the file that cpmtx --input sent.
  --llr                 Also write PREFIX.llr.npy.
  --plot=FILE           Draw what was found, as .png, .pdf or .svg.
  --threads=N           Absent: one a core, up to 4.
  --json                Print the summary as JSON.
{COMMON_HELP}

Recording options:
{RECORDING_HELP}
"""


def main(argv: Sequence[str] | None = None) -> int:
    return run_command("cpmrx", USAGE, _run, argv)


def _run(options: Options) -> int:
    from cpmrx.capture.outputs import Outputs, beside
    from cpmrx.capture.reader import open_recording
    from cpmrx.capture.writer import BITS
    from cpmrx.evaluate.decoding import Decoding, Hints
    from cpmrx.evaluate.results import Results

    receiver, *others = options.receivers()
    if others:
        raise InputError("cpmrx runs one receiver: to compare several, use cpmeval --receiver")
    hints = Hints(
        link=options["--link"],
        csi=options["--csi"],
        noise_var=options.number("--noise-var", 0, 1e70),
        sample_rate=options.rate("--sample-rate"),
        symbol_rate=options.rate("--symbol-rate"),
        offset=options.number("--offset", -1e12, 1e12),
        max_offset=options.number("--max-offset", 0, 1e12),
    )
    recording = open_recording(options["CAPTURE"], options["--format"])
    decoding = Decoding(recording, hints, receiver, options.threads())
    prefix = options.path("--output") or recording.prefix
    if options["--output"] and options["--output"].endswith("/"):
        prefix /= recording.prefix.name
    expected = recording.description.frames if recording.description else None
    with Outputs(decoding.inputs) as outputs, progress(expected, "frame") as advance:
        results = Results(decoding, outputs, prefix, options["--llr"])
        for decoded in decoding.run():
            results.add(decoded)
            advance(len(decoded.bits))
        summary = results.finish()
    if options["--json"]:
        print(json.dumps(summary))
    else:
        good = (
            f"{results.frames_ok} passed the CRC" if decoding.link.frame else f"{results.converged} converged"
        )
        print(
            printable(
                f"{beside(prefix, BITS)}: {results.frames} frames, {good}, {summary['mean_iterations'] or 0:.1f} iterations each"
            )
        )
    return DONE
