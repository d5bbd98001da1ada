"""Small files as people really save them."""

import json
from pathlib import Path

import numpy as np
import pytest

import cpmrx
from cpmrx.capture.reader import open_recording
from cpmrx.capture.taps import load_taps
from cpmrx.link.tables import PRESETS

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_ends(shell, reference, encoding, newline):
    Path("link.toml").write_text("# Café\n" + PRESETS["reference"].read_text(), encoding, newline=newline)
    assert cpmrx.load_link("link.toml") == reference
    Path("taps.txt").write_text("# Café\n1\n\n0.5j\n", encoding, newline=newline)
    np.testing.assert_array_equal(load_taps(Path("taps.txt")), [1, 0.5j])
    shell.ok("cpmtx run --frames=1")
    meta = Path("run.sigmf-meta")
    meta.write_text(
        json.dumps(json.loads(meta.read_text()) | {"note": "Café"}, indent=1, ensure_ascii=False),
        encoding,
        newline=newline,
    )
    assert open_recording("run").description.link == reference


def test_other_spellings_of_a_link(shell, reference):
    text = PRESETS["reference"].read_text().replace('["7", "5"]', "[7, 5]").replace('"rc"', "“RC”")
    Path("link.toml").write_text(
        text.replace("512", "512.0").replace("= 13", '= "13"').replace('"1/3"', '["2 / 6"]'), "utf-8"
    )
    assert cpmrx.load_link("link.toml") == reference


@pytest.mark.parametrize(
    "text",
    [
        "0.8\n-0.5+0.25j\n0\n",
        "0.8, -0.5+0.25i, 0",
        "[0.8000 + 0.0000i  -0.5000 + 0.2500i  0.0000 + 0.0000i];",
        " (8.0e-01+0.0e+00j)\n (-5.0e-01+2.5e-01j)\n (0.0e+00+0.0e+00j)\n",
        "0.8 0\n−0.5 0.25\n0 0",
        '"re","im"\n"0.8","0"\n-0.5,0.25\n0,0\n,\n',
        "sep=;\nRe;Im\n0,8;0\n-0,5;0,25\n0;0\n",
        ",Imag,note,Real\n0,0,a,0.8\n1,0.25,,-0.5\n2,0,c,0\n",
        "delay gain\n2 0\n0 0.8\n1 -0.5+0.25j\n",
        "tap\n0,8\n-0,5+0,25j\n0\n",
    ],
)
def test_ways_to_write_taps(shell, text):
    Path("taps.txt").write_text(text, "utf-8")
    np.testing.assert_array_equal(load_taps(Path("taps.txt")), [0.8, -0.5 + 0.25j, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,8\n0,5\n", "decimal comma"),
        ("0 0.8\n3 0.5\n", "delays"),
        ("delay,power_db\n0,0\n3,-5\n", "headings"),
        ("delay,gain\n0,1\n0.5,1\n", "whole number of samples"),
        ("0.8\n(0.5)\n", "negative"),
        ("0.8\n#DIV/0!\n0.5\n", "spreadsheet"),
        ("1.0 2.0\n3.0\n", "one row"),
        ("1\nnan\n", "NaN"),
        ("0\n0\n", "all zero"),
        ("# nothing\n", "no taps"),
    ],
)
def test_taps_that_are_ambiguous_or_useless(shell, text, cause):
    Path("taps.txt").write_text(text)
    shell.refuses("cpmtx run --channel=taps.txt", cause)
