"""`corrclust cluster`: logs in, clusters out."""

import argparse
import os
import time
from dataclasses import replace

import apache_beam as beam
import numpy as np
import pyarrow as pa

from corrclust_core.formats import check_output, write_table
from corrclust_core.formats.files import find
from corrclust_core.formats.output import check_writable
from corrclust_core.options import PREDICTOR_FILES, Options
from corrclust_core.result import Clustering
from corrclust_core.timing import Stopwatch
from corrclust_pipelines.arguments import options_of
from corrclust_pipelines.console import log, print_summary
from corrclust_pipelines.ingest import read_logs
from corrclust_pipelines.inputs import open_logs, refuse_overwriting
from corrclust_pipelines.running import Runner
from corrclust_pipelines.staging import Staging, absolute, read_json, rejected_path, staging_beside, write_json
from corrclust_transforms import ClusterUpdates
from corrclust_transforms.files import FILES


def run(arguments: argparse.Namespace) -> None:
    started = time.perf_counter()
    options, runner = with_files_found(options_of(Options, arguments)), Runner.of(arguments)
    output, rejected = arguments.output, rejected_path(arguments, arguments.output)
    for path in filter(None, (output, rejected)):
        check_output(path, files=FILES)
    if arguments.summary:
        check_writable(arguments.summary, FILES)
    with open_logs(arguments.inputs, arguments) as logs, staging_beside(output) as staging:
        refuse_overwriting(
            [*(source.path for source in logs.sources), logs.vertices], [output, arguments.summary, rejected]
        )
        staged = staging.path("clusters-" + os.path.basename(output)[-100:])
        logs.announce()
        runner.run(
            lambda pipeline: (
                read_logs(pipeline, logs, runner, options.workers, staging)
                | ClusterUpdates(options, shards=runner.shards_for(logs.shards))
                | beam.Map(_write, staged, staging, arguments.spreadsheet_safe)
            )
        )
        summary, formulas = read_json(staging.path("summary.json"))
        total = time.perf_counter() - started
        sketching = round(total - sum(summary["seconds"].values()), 4)
        summary["seconds"] = {"sketch": sketching, **summary["seconds"], "total": round(total, 4)}
        if rejected:
            staging.publish_rejected(rejected, summary["rejected_rows"])
        if arguments.summary:
            write_json(summary, arguments.summary)
        FILES.rename(staged, output)
    warn_of_formulas(formulas, arguments.spreadsheet_safe)
    print_summary(summary)


def with_files_found(options: Options) -> Options:
    """Fails now for a missing side file, which the last stage would otherwise be the first to look for."""
    kind, _, path = options.predictor.partition(":")
    if kind in PREDICTOR_FILES:
        find(path, FILES)
        options = replace(options, predictor=f"{kind}:{absolute(path)}")
    if options.features:
        find(options.features, FILES)
        options = replace(options, features=absolute(options.features))
    return options


def warn_of_formulas(count: int, escaped: bool) -> None:
    if count and not escaped:
        log.warning("%d ids would run as formulas in a spreadsheet. --spreadsheet-safe escapes them.", count)


def by_cluster(clustering: Clustering) -> pa.Table:
    """The rows of the output: each cluster's members stand together."""
    order = np.sort(clustering.labels << 32 | np.arange(len(clustering.labels))) & 0xFFFFFFFF
    table = clustering.to_arrow().take(order)
    batches = [
        batch.cast(pa.schema([("vertex", pa.string()), ("cluster", pa.int64())])) for batch in table.to_batches(1 << 18)
    ]
    return pa.Table.from_batches(batches, pa.schema([("vertex", pa.string()), ("cluster", pa.int64())]))


def _write(clustering: Clustering, path: str, staging: Staging, spreadsheet_safe: bool) -> None:
    with Stopwatch(clustering.summary.seconds).stage("write"):
        formulas = write_table(by_cluster(clustering), path, spreadsheet_safe=spreadsheet_safe, files=FILES)
    write_json([clustering.summary.to_dict(), formulas], staging.path("summary.json"))
