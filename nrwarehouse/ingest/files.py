"""Finds a file, unpacks it, and checks that it is what its name says."""

import gzip
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError, listed
from nrwarehouse.ingest import limits
from nrwarehouse.ingest.staged import File, Reading

_KINDS = {
    "Parquet": (".parquet", ".pq"),
    "Excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "SPSS": (".sav", ".zsav"),
    "Stata": (".dta",),
    "SAS": (".sas7bdat",),
    "SAS transport": (".xpt",),
    "JSON": (".json", ".jsonstat"),
    "gzip": (".gz",),
    "zip": (".zip",),
}
_SIGNATURES = {
    "Parquet": rb"PAR1\x15",
    "Excel or zip": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "SPSS": rb"\$FL[23]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "gzip": rb"\x1f\x8b",
    "a web page": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)",
    "PDF": rb"%PDF-",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{]\s*")',
}
_BESIDE_THE_DATA = re.compile(r"metadata|notes|readme|__MACOSX|/$", re.I)
_CHUNK = 1 << 22


def open_file(reading: Reading, named: Path) -> File:
    path = named.expanduser()
    if not path.is_file():
        raise NrwError(f"There is no file {named}. Check its name and folder.")
    kind = _kind(path, path.name, named)
    if kind in ("gzip", "zip"):
        path, inner = _unpack(reading, path, kind)
        kind = _kind(path, inner, named)
        if kind in ("gzip", "zip"):
            raise NrwError(f"{named} holds another packed file. Unpack it first.")
    return File(path, str(named), kind)


def _kind(path: Path, name: str, shown: Path) -> str:
    suffix = Path(name).suffix.lower()
    kind = next((kind for kind, suffixes in _KINDS.items() if suffix in suffixes), "text")
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise NrwError(f"{shown} is empty. Export or download it again.")
    looks = next((k for k, pattern in _SIGNATURES.items() if re.match(pattern, start)), "text")
    if kind not in looks.split(" or ") and (kind, looks) != ("JSON", "text"):
        raise NrwError(
            f"{shown} is named like {kind} but looks like {looks.replace('text', 'something else')}"
            ". Give it the right extension, or export or download it again."
        )
    return kind


def _unpack(reading: Reading, path: Path, kind: str) -> tuple[Path, str]:
    try:
        if kind == "gzip":
            with gzip.open(path) as packed:
                return _copy(packed, reading.new_file(), path), path.stem  # type: ignore[arg-type]
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not _BESIDE_THE_DATA.search(name)]
            if len(members) != 1:
                raise NrwError(
                    f"{path} holds {len(members)} data files ({listed(members)}). "
                    "Unpack it, and load the one that you want."
                )
            feedback.note(f"Read {members[0]} from {path}.")
            with archive.open(members[0]) as member:
                return _copy(member, reading.new_file(), path), members[0]
    except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise damaged(path, kind, error) from None


def _copy(packed: IO[bytes], target: Path, path: Path) -> Path:
    most = max(limits.UNPACKED_FLOOR, limits.MAX_PACKING_RATIO * path.stat().st_size)
    with target.open("wb") as unpacked:
        while chunk := packed.read(_CHUNK):
            unpacked.write(chunk)
            if unpacked.tell() > most:
                raise NrwError(
                    f"{path} unpacks to more than {most / 1e6:,.0f} MB, the limit for a file of "
                    "its size. If it is really a table, unpack it yourself and load that."
                )
    return target


def damaged(name: object, kind: str, cause: object) -> NrwError:
    return NrwError(
        f"{name} is not a whole {kind} file: it is truncated or damaged ({cause}). "
        "Copy, export or download it again."
    )
