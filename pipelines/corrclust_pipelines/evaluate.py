"""`corrclust evaluate`: the exact cost of a clustering, and how it compares with the truth."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict

from corrclust_core.evaluation import evaluate
from corrclust_core.formats import read_clustering
from corrclust_core.formats.output import check_writable
from corrclust_core.options import Options
from corrclust_core.result import SUMMARY_VERSION
from corrclust_core.threads import Threads
from corrclust_core.updates import UpdateBlock
from corrclust_pipelines.arguments import options_of
from corrclust_pipelines.console import log, print_figures
from corrclust_pipelines.inputs import open_logs, refuse_overwriting
from corrclust_pipelines.staging import rejected_path, staging_beside, write_json
from corrclust_transforms.files import FILES


def run(arguments: argparse.Namespace) -> None:
    options, rejected = options_of(Options, arguments), rejected_path(arguments, arguments.clusters)
    if arguments.summary:
        check_writable(arguments.summary, FILES)
    vertices, clusters = read_clustering(arguments.clusters, files=FILES)
    with ExitStack() as stack:
        logs = stack.enter_context(open_logs(arguments.inputs, arguments))
        staging = stack.enter_context(staging_beside(rejected)) if rejected else None
        inputs = [*(source.path for source in logs.sources), logs.vertices, arguments.clusters, arguments.truth]
        refuse_overwriting(inputs, [arguments.summary, rejected])

        def blocks() -> Iterator[UpdateBlock]:
            for block in logs.blocks(Threads.for_workers(options.workers)):
                if staging:
                    staging.keep_rejected(block.rejected)
                yield block

        logs.announce()
        evaluation = evaluate(blocks(), vertices, clusters, options, logs.shards)
        if staging and rejected:
            staging.publish_rejected(rejected, evaluation.rejected_rows)
    if evaluation.unclustered_vertices:
        log.warning(
            "%s lacks %d of the log's vertices. Each counts as a cluster of its own.",
            arguments.clusters,
            evaluation.unclustered_vertices,
        )
    figures = asdict(evaluation)
    if arguments.summary:
        write_json({"version": SUMMARY_VERSION, **figures}, arguments.summary)
    print_figures({name: value for name, value in figures.items() if value or name not in ("rejected_rows", "unclustered_vertices")})
