"""Runs a pipeline here or on a cluster, and brings a worker's error back as one line."""

from __future__ import annotations

import argparse
import re
import secrets
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.options.pipeline_options import FlinkRunnerOptions, PipelineOptions
from apache_beam.runners.portability.flink_runner import MAGIC_HOST_NAMES
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from corrclust_core.errors import InputError
from corrclust_pipelines.cli import JobError
from corrclust_pipelines.console import log
from corrclust_pipelines.remote import FlinkMaster, require_java, require_listener
from corrclust_transforms.coders import shards_by_reference

_LOCAL = ("direct", "fnapi")

# Flink would start new Python workers for each stage.
_FLINK_DEFAULTS = {"--environment_cache_millis": 10_000}
# Without checkpoints a stream survives no failure, and a bundle is the most that is batched into one block.
_FLINK_STREAM_DEFAULTS = {"--checkpointing_interval": 60_000, "--max_bundle_size": 1 << 16}


@dataclass(frozen=True)
class Runner:
    name: str | None
    flags: list[str]

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Runner:
        return cls(arguments.runner, arguments.beam_flags)

    @property
    def local(self) -> bool:
        return self._kind in _LOCAL

    @property
    def on_job_server(self) -> bool:
        """Flink, or another engine behind Beam's job server."""
        return self._kind in ("flink", "portable")

    @property
    def _kind(self) -> str:
        return (self.name or "direct").lower().removesuffix("runner")

    def option(self, name: str) -> Any:
        """The value of one of Beam's flags, or its default."""
        return PipelineOptions(self.flags).get_all_options()[name]

    def shards_for(self, wanted: int) -> int:
        """In one process no element is too large, and each shard only adds overhead."""
        return min(wanted, 32) if self.local else wanted

    def pipeline(self, **settings: Any) -> beam.Pipeline:
        flags = self._job_server_flags(settings.get("streaming", False)) if self.on_job_server else self.flags
        # Modules are imported on workers, so there is no main session to save.
        options = PipelineOptions(flags, save_main_session=False, **settings)
        if self.local:
            # Plain DirectRunner would first try to download the Prism binary.
            return beam.Pipeline(FnApiRunner(), options)
        try:
            return beam.Pipeline(self.name, options)
        except (ValueError, ImportError) as error:
            raise InputError(f"--runner {self.name}: {error}") from error

    def run(self, build: Callable[[beam.Pipeline], object], **settings: Any) -> Any:
        pipeline, result = self.pipeline(**settings), None
        try:
            build(pipeline)
        except RuntimeError as error:  # From an expansion service, with a Java stack trace.
            if self.local:
                raise
            raise JobError(_failure(error)) from error
        in_process = self.local and not any(flag.startswith("--direct") for flag in self.flags)
        try:
            with shards_by_reference() if in_process else nullcontext():
                result = pipeline.run()
                result.wait_until_finish()
        except KeyboardInterrupt:
            self._cancel(pipeline, result)
            raise
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            if found := re.search(r"\b(InputError|MemoryError): (.*?)(?: \[while running |$)", text, re.MULTILINE):
                raise (InputError if found[1] == "InputError" else MemoryError)(found[2]) from error
            if self.local:
                raise
            raise JobError(_failure(error)) from error
        return result

    @property
    def _master(self) -> FlinkMaster | None:
        address = self.option("flink_master").strip()
        return None if address in MAGIC_HOST_NAMES else FlinkMaster(address)

    def _job_server_flags(self, streaming: bool) -> list[str]:
        """Checks that the job can be submitted, and puts defaults before the user's flags, which then win."""
        defaults = {"--job_name": f"corrclust-{secrets.token_hex(4)}", **_FLINK_DEFAULTS}
        if streaming:
            defaults |= _FLINK_STREAM_DEFAULTS
        if endpoint := self.option("job_endpoint"):
            if endpoint != "embed":
                require_listener("--job_endpoint", endpoint, "Beam job server")
        elif self._kind == "portable":
            raise InputError(f"--runner {self.name} needs --job_endpoint HOST:PORT, the address of Beam's job server.")
        elif not self.option("flink_submit_uber_jar"):
            require_java(
                f"--runner {self.name} needs it to start Beam's job server. Install Java 17, or give the "
                "--job_endpoint of a job server that is running.",
                self.option("job_server_java_launcher"),
            )
        if (master := self._master) and (version := master.version()) in FlinkRunnerOptions.PUBLISHED_FLINK_VERSIONS:
            defaults["--flink_version"] = version
        return [f"{flag}={value}" for flag, value in defaults.items()] + self.flags

    def _cancel(self, pipeline: beam.Pipeline, result: Any) -> None:
        with suppress(Exception):
            result.cancel()
        if not self.on_job_server:
            return
        # Beam's job server only stops waiting for a Flink job that it is asked to cancel.
        name = pipeline.options.get_all_options()["job_name"]
        if master := self._master:
            with suppress(OSError):
                return master.cancel(name)
        log.warning("The job %s may still be running. Cancel it on the cluster.", name)


def _failure(error: Exception) -> str:
    if isinstance(error, grpc.RpcError):
        return f"the job server failed or went away ({error.details()}). The job may still be running on the cluster."
    lines = [line for line in str(error).splitlines() if line.strip() and not line[0].isspace()]
    return f"the job failed: {lines[-1] if lines else type(error).__name__} (--verbose shows more)"
