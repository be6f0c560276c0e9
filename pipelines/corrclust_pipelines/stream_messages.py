"""How `stream` decodes messages and keeps those that it cannot use, in this process and on a cluster alike."""

from __future__ import annotations

import argparse
import hashlib
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple
from urllib.parse import quote

from corrclust_core.base.errors import InputError
from corrclust_core.base.updates import RejectedRow
from corrclust_core.formats.options import ReadOptions
from corrclust_core.storage.blobs import Folder
from corrclust_pipelines.arguments import options_of
from corrclust_pipelines.runners.kafka_settings import REGISTRY_LOGIN, REGISTRY_URL
from corrclust_pipelines.staging import read_json, write_json

DEAD_LETTERS = "dead-letters"


class Decoding(NamedTuple):
    options: ReadOptions
    avro_schema: dict[str, Any] | None
    registry: str | None
    """A folder, or a URL with its login."""

    @classmethod
    def of(cls, arguments: argparse.Namespace, settings: Mapping[str, str]) -> Decoding:
        try:
            schema = read_json(arguments.avro_schema) if arguments.avro_schema else None
        except (OSError, ValueError) as error:
            raise InputError(f"{arguments.avro_schema}: cannot be read as an Avro schema in JSON ({error}).") from error
        need_time = any((arguments.time_unit, arguments.date_order, arguments.timezone))
        stated = None if schema else settings.get(REGISTRY_URL, "").split(",")[0].strip()
        registry = arguments.schema_registry or stated or None
        if registry and "@" not in registry and (login := settings.get(REGISTRY_LOGIN)):
            registry = re.sub("^https?://", lambda scheme: f"{scheme[0]}{quote(login, safe=':')}@", registry)
        return cls(options_of(ReadOptions, arguments, need_time=need_time), schema, registry)


def write_dead_letter(row: RejectedRow, folder: Folder) -> None:
    """Named for its content, so that a retry writes the same file."""
    write_json(asdict(row), folder.path(hashlib.sha256(repr(row).encode()).hexdigest()[:24] + ".json"))
