"""`corrclust sketch`: logs in, a saved sketch out."""

import argparse
import importlib
import sys
from dataclasses import replace

from corrclust_core.base.errors import InputError
from corrclust_core.files.paths import absolute
from corrclust_pipelines.commands import flags
from corrclust_pipelines.console import print_figures
from corrclust_transforms.files import FILES

SUMMARY = "save the sketch of some logs, to be clustered or added to others later"


def add_flags(sub: argparse.ArgumentParser) -> None:
    flags.add_inputs(sub)
    sub.add_argument("-o", "--output", required=True, metavar="DIR", help="a new folder, or a sketch to replace")
    flags.add_capacity(sub)
    flags.add_reading(sub)
    flags.add_running(sub)


def _load_beam_without_pandas() -> None:
    """Where pandas is installed Beam imports it, for batches that this job never makes. That costs 30 MB."""
    if "pandas" not in sys.modules:
        sys.modules["pandas"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("apache_beam")
        finally:
            del sys.modules["pandas"]


def run(arguments: argparse.Namespace) -> None:
    _load_beam_without_pandas()
    from corrclust_core.storage.blobs import Folder
    from corrclust_core.storage.sketches import MANIFEST
    from corrclust_pipelines.jobs.ingest import open_inputs
    from corrclust_pipelines.jobs.sketch import save_sketch
    from corrclust_pipelines.runners.running import Runner
    from corrclust_pipelines.staging import rejected_path, staging_beside

    runner, target = Runner.of(arguments), Folder(absolute(arguments.output), FILES)
    rejected = rejected_path(arguments, arguments.output)
    if strangers := target.strangers(MANIFEST):
        raise InputError(f"{arguments.output}: this holds {strangers[0]}, so it is no saved sketch. Name a new folder.")
    with open_inputs(arguments, lasting=True) as inputs, staging_beside(arguments.output) as staging:
        sketch, counts = save_sketch(inputs, runner, staging)
        if rejected:
            staging.publish_rejected(rejected)
        target.create()
        for blob in set(sketch.blobs):
            FILES.rename(staging.path(blob.name), target.path(blob.name))
        replace(sketch, folder=target).commit()
    print_figures(
        {
            "read": inputs.logs.understood(counts),
            "shards": len(sketch.shards),
            "sketch": f"{sum(blob.size for blob in sketch.blobs) / 1e6:,.1f} MB",
        }
    )
