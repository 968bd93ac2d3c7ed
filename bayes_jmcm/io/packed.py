"""A file's bytes, unpacked if it is compressed, within a limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any, Self

from bayes_jmcm.errors import FileError, listing

MAX_BYTES = 500_000_000
ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_PACKING = {".gz", ".gzip", ".bz2", ".xz"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}  # Excel's and OpenDocument's
_MOST_LAYERS = 3  # an R file, which is compressed itself, in a zip archive has two


@dataclass(frozen=True)
class Source:
    """What a file holds. `name` is for messages, and `suffix` is that of the unpacked file."""

    name: str
    suffix: str
    content: bytes
    max_bytes: int

    @classmethod
    def open(cls, path: Path, max_bytes: int) -> Self:
        """Read a file, and take off any gzip, bzip2, xz or zip around its table."""
        if not path.is_file():
            raise FileError(
                f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}."
            )
        source = cls(path.name, _suffix(path.name), b"", max_bytes)
        source.check_size(path.stat().st_size, "holds")
        source = replace(source, content=path.read_bytes())
        for _ in range(_MOST_LAYERS + 1):
            if (inner := source._unpacked()) is None:
                return source
            source = inner
        raise FileError(f"{path.name} is compressed several times over. Unpack it first.")

    def stream(self) -> io.BytesIO:
        """The content as an open file."""
        return io.BytesIO(self.content)

    def check_size(self, size: int, verb: str = "unpacks to") -> None:
        """Refuse a file that would take more than the limit."""
        if size > self.max_bytes:
            raise FileError(
                f"{self.name} {verb} more than the limit of {self.max_bytes:,} bytes. Keep only "
                "the columns that you need, or raise max_bytes (--max-bytes)."
            )

    def _unpacked(self) -> Self | None:
        for start, unpack in _STREAMS.items():
            if re.match(start, self.content):
                with unpack(self.stream()) as stream:
                    return replace(self, content=self._read(stream))
        if self.content.startswith(b"ustar", 257):
            raise FileError(f"{self.name} is a tar archive. Take the table out of it first.")
        if not self.content.startswith(ZIP):
            return None
        with zipfile.ZipFile(self.stream()) as archive:
            self.check_size(sum(member.file_size for member in archive.infolist()))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return None
            # A Mac adds hidden files of its own to an archive.
            names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)\.[^./][^/]*$", n)]
            if len(names) != 1:
                raise FileError(
                    f"{self.name} is an archive of {len(names)} files ({listing(names)}), where "
                    "one is needed. Take the table out of it first."
                )
            with archive.open(names[0]) as stream:
                return replace(self, suffix=_suffix(names[0]), content=self._read(stream))

    def _read(self, stream: Any) -> bytes:
        """A stream's bytes, counted as they come, since a file need not state their number."""
        unpacked = io.BytesIO()
        while piece := stream.read(1 << 20):
            unpacked.write(piece)
            self.check_size(unpacked.tell())
        return unpacked.getvalue()


def _suffix(name: str) -> str:
    """The ending that tells the format: ".csv" for "visits.CSV.gz"."""
    endings = [each for each in PurePosixPath(name.lower()).suffixes if each not in _PACKING]
    return endings[-1] if endings else ""
