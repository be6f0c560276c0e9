"""Runs a pipeline, and brings a worker's InputError back as one."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from corrclust_core.errors import InputError
from corrclust_transforms.coders import shards_by_reference

_LOCAL = ("direct", "directrunner", "fnapi", "fnapirunner")


@dataclass(frozen=True)
class Runner:
    name: str | None
    flags: list[str]

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Runner:
        return cls(arguments.runner, arguments.beam_flags)

    @property
    def local(self) -> bool:
        return self.name is None or self.name.lower() in _LOCAL

    def shards_for(self, wanted: int) -> int:
        """In one process no element is too large, and each shard only adds overhead."""
        return min(wanted, 32) if self.local else wanted

    def pipeline(self, **settings: Any) -> beam.Pipeline:
        # Modules are imported on workers, so there is no main session to save.
        options = PipelineOptions(self.flags, save_main_session=False, **settings)
        if self.local:
            # Plain DirectRunner would first try to download the Prism binary.
            return beam.Pipeline(FnApiRunner(), options)
        try:
            return beam.Pipeline(self.name, options)
        except (ValueError, ImportError) as error:
            raise InputError(f"--runner {self.name}: {error}") from error

    def run(self, build: Callable[[beam.Pipeline], object], **settings: Any) -> Any:
        pipeline, result = self.pipeline(**settings), None
        build(pipeline)
        in_process = self.local and not any(flag.startswith("--direct") for flag in self.flags)
        try:
            with shards_by_reference() if in_process else nullcontext():
                result = pipeline.run()
                result.wait_until_finish()
        except KeyboardInterrupt:
            with suppress(Exception):
                result.cancel()  # type: ignore[union-attr]
            raise
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            if found := re.search(r"\b(InputError|MemoryError): (.*?)(?: \[while running |$)", text, re.MULTILINE):
                raise (InputError if found[1] == "InputError" else MemoryError)(found[2]) from error
            raise
        return result
