"""cpmeval."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cpmrx.cli.options import COMMON_HELP, SCHEDULE_HELP, Options
from cpmrx.cli.shell import DONE, UNDELIVERED, note, print_rates, progress, run_command
from cpmrx.errors import InputError
from cpmrx.receive.settings import Receiver

if TYPE_CHECKING:
    from cpmrx.capture.outputs import Outputs

USAGE = f"""
Count bit and frame errors, with 95% intervals. A PATH is a capture or a folder of them.

Usage:
  cpmeval PATH... [options]
  cpmeval --reference=FILE --decoded=FILE [options]

Options:
  --receiver=NAMES      Decode here with these, as in uamp,ep. Absent: score the bits that cpmrx wrote.
{SCHEDULE_HELP}
  --threads=N           Absent: one a core, up to 4.
  --reference=FILE      The bits sent: .npy, a byte a bit, or text.
  --decoded=FILE        The bits received, likewise.
  --frame-bits=N        The length of a frame, if neither file has rows.
  --max-ber=RATE        Exit 1 if any BER is above this.
  --csv=FILE            Write the table.
  --plot=FILE           Draw it, as .png, .pdf or .svg.
  --json                Print the totals, and the table under "results", as JSON.
{COMMON_HELP}
"""


def main(argv: Sequence[str] | None = None) -> int:
    return run_command("cpmeval", USAGE, _run, argv)


def _run(options: Options) -> int:
    from cpmrx.capture.outputs import Outputs, write_table
    from cpmrx.evaluate.counts import ErrorCounts, counts_of, report
    from cpmrx.evaluate.plots import plot_error_rates, plot_format

    if not options["--receiver"] and options.receivers() != [Receiver()]:
        raise InputError(
            "the flags of a schedule need --receiver: bits that are stored are scored as they are"
        )
    max_ber = options.number("--max-ber", 0, 1, 1)
    table, plot = options.path("--csv"), options.path("--plot")
    kind = plot_format(plot) if plot else ""
    with Outputs(options.paths("--reference", "--decoded")) as outputs:
        table_file, plot_file = (outputs.open(path) if path else None for path in (table, plot))
        rows = _score_files(options) if options["--reference"] else _score_captures(options, outputs)
        if table_file:
            write_table(table_file, rows)
        if plot_file:
            plot_error_rates(rows, plot_file, kind)
    if options["--json"]:
        print(json.dumps({**report(sum(map(counts_of, rows), ErrorCounts())), "results": rows}))
    else:
        print_rates(rows)
    if (worst := max(row["ber"] for row in rows)) > max_ber:
        note(f"cpmeval: a BER of {worst:.3g} is above --max-ber={max_ber:g}")
        return UNDELIVERED
    return DONE


def _score_files(options: Options) -> list[dict[str, Any]]:
    from cpmrx.capture.bits import BitFile
    from cpmrx.evaluate.counts import report
    from cpmrx.jobs.scoring import compare_files

    if options["--receiver"]:
        raise InputError("--receiver needs a capture to decode, not bit files")
    reference, decoded = BitFile(Path(options["--reference"])), BitFile(Path(options["--decoded"]))
    receiver = str(decoded.stamp.get("receiver", "unknown"))
    return [
        {
            "capture": str(decoded.path),
            "receiver": receiver,
            **report(compare_files(reference, decoded, frame_bits=options.count("--frame-bits"))),
        }
    ]


def _score_captures(options: Options, outputs: "Outputs") -> list[dict[str, Any]]:
    from cpmrx.jobs.scoring import StoredCapture, find_captures

    receivers, threads = options.receivers(), options.threads()
    captures = [(StoredCapture(name), in_folder) for name, in_folder in find_captures(options["PATH"])]
    for capture, _ in captures:
        outputs.protect(capture.files)
    rows = []
    with progress(None, "frame") as advance:
        for capture, in_folder in captures:
            if options["--receiver"] or (in_folder and not capture.bits_path.exists()):
                rows += [capture.score(receiver, threads, advance) for receiver in receivers]
            else:
                rows.append(capture.score_stored())
    return rows
