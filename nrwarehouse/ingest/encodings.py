"""Finds a text file's encoding, and gives the file as UTF-8."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace

from nrwarehouse import feedback
from nrwarehouse.errors import NrwError
from nrwarehouse.ingest.staged import File, Reading

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 1 << 20
_REMEDY = "Name it with --encoding (such as cp1250, cp1251 or shift_jis), or save it as UTF-8."
# Other code pages, read as Western European, give runs of accented letters or symbols inside
# words. UTF-8 gives Ã or â before a symbol.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f\xa0]{4}|[A-Za-zÀ-ÿ][¡-©«¬®-³µ¶¸¹»-¿×÷ƒ†‡ˆ‰‹›˜][A-Za-zÀ-ÿ]|Ã[¡-¿]|â€"
)
_ACCENTED_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")


def as_utf8(reading: Reading, file: File) -> File:
    reading.use("encoding")
    declared = _declared(file, reading.options.encoding)
    if declared in (None, "utf-8") and _is_utf8(file):
        return file
    pieces = _decoded(file, declared) if declared else _as_western(file)
    copy = reading.new_file()
    with copy.open("w", encoding="utf-8", newline="") as target:
        target.writelines(pieces)
    return replace(file, path=copy)


def _declared(file: File, asked: str | None) -> str | None:
    if asked is not None:
        try:
            b"a".decode(asked, "ignore")
        except LookupError:
            raise NrwError(f"--encoding {asked} is not known. Try utf-8 or cp1252.") from None
        return codecs.lookup(asked).name.removesuffix("-sig")
    with file.path.open("rb") as stream:
        start = stream.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) / 8:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if marked not in (None, "utf-8"):
        feedback.note(f"Read {file.name} as {marked}.")
    return marked


def _is_utf8(file: File) -> bool:
    try:
        return all(piece is not None for piece in _decoded(file, "utf-8"))
    except NrwError as error:
        if error.__cause__ is None:
            raise
        return False


def _decoded(file: File, encoding: str) -> Iterator[str]:
    decoder, offset = codecs.getincrementaldecoder(encoding)(), 0
    with file.path.open("rb") as stream:
        while True:
            chunk = stream.read(_CHUNK)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                line = _line_at(file, offset + getattr(error, "start", 0))
                raise NrwError(
                    f"{file.name} is not {encoding} text at line {line:,}: it is truncated, "
                    f"damaged or in another encoding. {_REMEDY}"
                ) from error
            if "\0" in text:
                raise NrwError(
                    f"{file.name} is not text: line {_line_at(file, offset + chunk.find(0)):,} "
                    "holds a NUL byte. Export it again as CSV, or give it the right extension."
                )
            if not chunk:
                return
            offset += len(chunk)
            yield text


def _as_western(file: File) -> Iterator[str]:
    """Windows-1252 is the usual code page, and is assumed only while the words look right."""
    example, lines = None, 1
    for text in _decoded(file, "cp1252"):
        if not text.isascii():
            if odd := _NOT_WESTERN.search(text):
                line = lines + text.count("\n", 0, odd.start())
                raise NrwError(
                    f"The encoding of {file.name} is unclear: it is not UTF-8, and as Windows-1252 "
                    f"line {line:,} would hold '{odd[0]}'. {_REMEDY}"
                )
            example = example or _ACCENTED_WORD.search(text)
        lines += text.count("\n")
        yield text
    feedback.warn(
        f"{file.name} is not UTF-8, and was read as Windows-1252. If "
        f"'{example[0] if example else ''}' looks wrong, name its encoding with --encoding."
    )


def _line_at(file: File, offset: int) -> int:
    with file.path.open("rb") as stream:
        sizes = (min(_CHUNK, offset - start) for start in range(0, offset, _CHUNK))
        return 1 + sum(stream.read(size).count(b"\n") for size in sizes)
