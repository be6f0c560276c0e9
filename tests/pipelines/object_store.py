"""A stand-in for an object store: `store://a/b` is the file /a/b. It has no folders, and its rename is a copy."""

import os
import shutil
from pathlib import Path

from apache_beam.io.filesystem import CompressionTypes, FileMetadata, FileSystem


def _local(url):
    return Path(url.removeprefix("store:/"))


class StoreFileSystem(FileSystem):
    torn_after = None
    """Set to a number of renames to have the next one after them stop halfway."""

    @classmethod
    def scheme(cls):
        return "store"

    def has_dirs(self):
        return False

    def mkdirs(self, path):
        pass

    def _list(self, prefix):
        for path in _local(prefix + "x").parent.rglob("*"):
            if path.is_file() and f"store:/{path}".startswith(prefix):
                yield self.metadata(f"store:/{path}")

    def create(self, path, mime_type=None, compression_type=CompressionTypes.AUTO):
        _local(path).parent.mkdir(parents=True, exist_ok=True)
        return _local(path).open("wb")

    def open(self, path, mime_type=None, compression_type=CompressionTypes.AUTO):
        return _local(path).open("rb")

    def copy(self, sources, targets):
        for source, target in zip(sources, targets, strict=True):
            with self.open(source) as old, self.create(target) as new:
                shutil.copyfileobj(old, new)

    def rename(self, sources, targets):
        self.copy(sources, targets)
        if StoreFileSystem.torn_after is not None:
            StoreFileSystem.torn_after -= 1
            if StoreFileSystem.torn_after < 0:
                StoreFileSystem.torn_after = None
                os.truncate(_local(targets[0]), self.size(targets[0]) // 2)
                raise ConnectionError("the store went away")
        self.delete(sources)

    def delete(self, paths):
        for path in paths:
            _local(path).unlink()
            for folder in _local(path).parents:
                if any(folder.iterdir()):
                    break
                folder.rmdir()

    def exists(self, path):
        return _local(path).is_file()

    def size(self, path):
        return _local(path).stat().st_size

    def last_updated(self, path):
        return _local(path).stat().st_mtime

    def metadata(self, path):
        return FileMetadata(path, self.size(path), self.last_updated(path))

    join = split = checksum = None
