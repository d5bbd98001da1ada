"""Writing a capture: samples in any format, with SigMF metadata beside them."""

import hashlib
import json
import struct
from pathlib import Path

from cpmrx import __version__
from cpmrx.arrays import Samples
from cpmrx.capture.datatypes import RAW_FORMATS, Datatype
from cpmrx.capture.description import EXTENSION, Description
from cpmrx.capture.outputs import Outputs, beside
from cpmrx.capture.sigmf import DATA, META
from cpmrx.errors import InputError

PAYLOAD, CHANNEL, BITS, LLR, FRAMES = ".payload.npy", ".channel.npy", ".bits.npy", ".llr.npy", ".frames.csv"

_WAV_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")


class CaptureName:
    """The files that `name` and `format` stand for. Without a format, the name's extension may give one."""

    def __init__(self, name: str, format: str | None) -> None:
        path = Path(name)
        extension = path.suffix[1:].lower()
        known = extension in RAW_FORMATS or extension == "wav"
        format = (format or (extension if known else "sigmf")).lower()
        self.prefix = path.with_suffix("") if known or path.suffix in (META, DATA) else path
        if name.endswith("/"):
            raise InputError(f"{name} names a folder: add a file name")
        self.wav = format == "wav"
        self.datatype = Datatype.parse({"sigmf": "cf32_le", "wav": "ci16_le"}.get(format, format))
        if self.datatype.size > 2 and "_" not in self.datatype.name:
            self.datatype = Datatype.parse(self.datatype.name + "_le")
        if known and RAW_FORMATS.get(extension, extension) != RAW_FORMATS.get(format, format):
            raise InputError(f"{name} and --format={format} disagree: drop one")
        bare = self.wav or format in RAW_FORMATS
        self.data = path if known else beside(self.prefix, f".{format}" if bare else DATA)
        self.meta = beside(self.prefix, META)

    def files(self) -> list[Path]:
        return [beside(self.prefix, PAYLOAD), beside(self.prefix, CHANNEL), self.data, self.meta]


class CaptureWriter:
    def __init__(self, outputs: Outputs, name: CaptureName, sample_rate: float) -> None:
        self._name, self._rate = name, sample_rate
        self._data, self._meta = outputs.open(name.data), outputs.open(name.meta)
        self._digest = hashlib.blake2b(digest_size=8)
        self.samples = 0
        if name.wav:
            if not sample_rate.is_integer() or sample_rate >= 2**30:
                raise InputError(f"WAV cannot state a sample rate of {sample_rate}: use another --format")
            self._data.write(bytes(_WAV_HEADER.size))

    def append(self, samples: Samples) -> None:
        data = self._name.datatype.encode(samples)
        self._digest.update(data)
        self._data.write(data)
        self.samples += len(samples)
        if self._name.wav and self._data.tell() >= 2**32:
            raise InputError("a WAV file cannot pass 4 GB: use --format=cs16")

    @property
    def id(self) -> str:
        return self._digest.hexdigest()

    def finish(self, description: Description) -> None:
        name = self._name
        capture = {"core:sample_start": 0}
        if name.wav:
            size, rate = self.samples * 4, int(self._rate)
            self._data.seek(0)
            fields = (b"RIFF", size + 36, b"WAVE", b"fmt ", 16, 1, 2, rate, 4 * rate, 4, 16, b"data", size)
            self._data.write(_WAV_HEADER.pack(*fields))
            capture["core:header_bytes"] = _WAV_HEADER.size
        keys = {
            "core:datatype": name.datatype.name,
            "core:sample_rate": self._rate,
            "core:version": "1.2.0",
            "core:recorder": f"cpmtx {__version__}",
            "core:extensions": [EXTENSION],
            **({} if name.data.suffix == DATA else {"core:dataset": name.data.name}),
            **description.to_keys(),
        }
        document = {"global": keys, "captures": [capture], "annotations": []}
        self._meta.write(json.dumps(document, indent=2).encode() + b"\n")
