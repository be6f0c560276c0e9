"""Which bytes of which files have been read, so that no row is read twice or not at all."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass, replace

from corrclust_core.errors import InputError
from corrclust_core.formats import FileInfo, Files, Source
from corrclust_core.formats.files import unreadable

_CHUNK = 4 << 20


@dataclass(frozen=True)
class Entry:
    size: int
    modified: float
    sha256: str | None
    """None for an object in a store, which would have to be downloaded once more to be hashed."""


@dataclass(frozen=True)
class Unread:
    """A file from byte `start` to the size that it had when it was listed."""

    info: FileInfo
    start: int


def key_of(path: str) -> str:
    return path if "://" in path else os.path.realpath(path)


def grows_by_lines(source: Source) -> bool:
    layout = source.layout
    return layout.format in ("csv", "jsonl") and not layout.compression and layout.encoding == "utf-8"


def changed(path: str) -> InputError:
    return InputError(
        f"{path}: this file changed after it was read, other than by lines added to plain text. Restore it and put "
        "the corrections in a new file, or start again with a new --state."
    )


def _digests(info: FileInfo, sizes: set[int], files: Files) -> dict[int, str]:
    """The checksums of the file's first so many bytes. An earlier size counts only if it lies at the end of a line."""
    digests, digest, position, tail = {}, hashlib.sha256(), 0, b""
    try:
        with files.open(info.path) as file:
            for size in sorted(size for size in sizes | {info.size} if size <= info.size):
                while position < size and (data := file.read(min(_CHUNK, size - position))):
                    digest.update(data)
                    position, tail = position + len(data), data[-1:]
                if size == info.size or tail in (b"\n", b"\r") or file.read(1) in (b"\n", b"\r"):
                    digests[size] = digest.hexdigest()
                file.seek(position)
    except OSError as error:
        raise unreadable(info.path, error) from error
    return digests


def find_unread(
    infos: list[FileInfo], ledger: dict[str, Entry], files: Files
) -> tuple[list[Unread], dict[str, Entry], list[str]]:
    """What is left to read, the ledger once it has been read, and notes for the user.

    A file is known by its content too. One that was moved or rotated is not read again, and its old name is free.
    """
    updated, unread, notes, rewritten, moved = dict(ledger), [], [], [], set()
    by_content = {(entry.size, entry.sha256): key for key, entry in ledger.items() if entry.sha256}
    listed = {key_of(info.path): info for info in infos}
    pending = {key: info for key, info in listed.items() if not _is_as_read(info, ledger.get(key))}
    # Files that are gone or different may live on, perhaps longer, under another name.
    sizes = {entry.size for key, entry in ledger.items() if key in pending or (key not in listed and "://" not in key)}
    for key, info in pending.items():
        if not info.size:  # A writer that has not begun. Its turn comes when it has.
            rewritten += [key] * (key in ledger)
            continue
        digests = {} if "://" in key else _digests(info, sizes, files)
        known = [(size, by_content[size, digest]) for size, digest in digests.items() if (size, digest) in by_content]
        start, origin = max(known, key=lambda match: (match[0], match[1] == key), default=(0, None))
        if origin not in (None, key):
            moved.add(origin)
            notes.append(
                f"{info.path}: its first {start:,} bytes were already read as {origin}, and are not read again."
            )
        if origin != key and key in ledger:
            rewritten.append(key)
        if start < info.size:
            unread.append(Unread(info, start))
        updated[key] = Entry(info.size, info.modified, digests.get(info.size))
    for key in rewritten:
        if key not in moved:
            raise changed(listed[key].path)
        if not listed[key].size:
            del updated[key]
    return unread, updated, notes


def _is_as_read(info: FileInfo, entry: Entry | None) -> bool:
    return entry is not None and replace(entry, size=info.size, modified=info.modified) == entry
