"""The files that belong to a capture."""

from pathlib import Path

from cpmrx.capture.datatypes import RAW_FORMATS, Datatype
from cpmrx.capture.outputs import beside
from cpmrx.errors import InputError

META, DATA, PAYLOAD, CHANNEL = ".sigmf-meta", ".sigmf-data", ".payload.npy", ".channel.npy"
BITS, LLR, FRAMES = ".bits.npy", ".llr.npy", ".frames.csv"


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
        if extension in ("sigmf", "npy"):
            raise InputError(
                f"cpmtx does not write .{extension} files: leave the extension out, or use .cf32"
            )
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
