"""The last stage within a promised memory: on any runner, and in the process of a command."""

import functools
from collections.abc import Iterable, Iterator

import apache_beam as beam

from corrclust_core.base.options import Options
from corrclust_core.base.result import Clustering
from corrclust_core.base.timing import Stopwatch
from corrclust_core.config.resolve import resolve
from corrclust_core.entities.outputs import OutputSpec
from corrclust_core.execute.latest import settled_within
from corrclust_core.execute.partitioned.flow import Items
from corrclust_core.execute.partitioned.plan import ExecutionPlan, ShardStats
from corrclust_core.execute.partitioned.rounds import Rounds
from corrclust_core.execute.whole import cluster_whole
from corrclust_core.jobs.cluster import clusterings
from corrclust_core.sketch.shard import Shard
from corrclust_transforms import metrics
from corrclust_transforms.clustering import LastStage
from corrclust_transforms.coders import current_spill_store, park, unpark
from corrclust_transforms.files import FILES
from corrclust_transforms.flow import BeamFlow, unpacked
from corrclust_transforms.latest import SettleRows

Placed = tuple[int, Clustering]


class ClusterInParts(LastStage):
    """Turns merged (key, shard) pairs into (place, `Clustering`) pairs, on workers that each have `options.memory`.

    A graph that fits gives one pair, with the result of `ClusterSketch`. A larger one is solved in rounds of parts, and
    gives many. Each has some of the vertices, with their clusters in the whole graph and the summary of the whole run.
    With `review`, that also holds what `corrclust report` draws. With `entities`, each has the rows of that table
    for its own vertices, so a cluster that is larger than a piece has a row in several.
    """

    def expand(self, keyed: beam.PCollection) -> beam.PCollection:
        keyed = keyed | SettleRows(self._options)
        flow, stats = BeamFlow(keyed.pipeline), keyed | "stats" >> beam.Map(_stats, self._options)
        shards: Items[Shard] = Items(keyed | beam.Values().with_output_types(Shard))
        execution = flow.gather("plan", functools.partial(_plan, self._options, self._output), [Items(stats)])
        together = flow.each("one piece: send", _if_it_fits, shards, execution).of(Shard)
        whole = flow.gather("one piece", _cluster, [together], execution, as_items=True)
        rounds = Rounds.of(flow, execution, self._options)
        pieces = flow.union("both", Items(whole), rounds.pieces(rounds.run(shards, self._output)))
        return pieces.held | beam.Map(unpacked) | beam.Map(_counted)


def _stats(keyed: tuple[int, Shard], options: Options) -> ShardStats:
    return ShardStats.of(keyed[1], options)


def _plan(options: Options, output: OutputSpec, stats: Iterable[ShardStats]) -> ExecutionPlan:
    return ExecutionPlan.of(stats, resolve(options, FILES), output)


def _if_it_fits(shard: Shard, execution: ExecutionPlan) -> Iterator[Shard]:
    if execution.room is None:
        yield shard


def _cluster(shards: Iterable[Shard], execution: ExecutionPlan) -> Iterator[Placed]:
    if execution.room is None:
        yield 0, cluster_whole(shards, execution.config, execution.output)


def _counted(piece: Placed) -> Placed:
    place, clustering = piece
    metrics.DECODE_FAILURES.inc(0 if place else clustering.summary.decode_failures)
    return place, clustering


class ClusterHere(LastStage):
    """Does the work of `ClusterInParts` in one step, since the embedded runner would keep its shuffles in memory.

    It must run under `shards_by_reference`.
    """

    def expand(self, shards: beam.PCollection) -> beam.PCollection:
        tickets = beam.pvalue.AsList(shards | "Keep" >> beam.Map(_keep, self._options))
        return shards.pipeline | beam.Impulse() | "Cluster" >> beam.FlatMap(_here, tickets, self._options, self._output)


def _keep(keyed: tuple[int, Shard], options: Options) -> bytes:
    spill_store = current_spill_store()
    assert spill_store is not None
    stats = _stats(keyed, options) if keyed[1].latest is None else None
    return park((stats, spill_store.keep(keyed[1])))


def _here(_: bytes, tickets: list[bytes], options: Options, output: OutputSpec) -> Iterator[Placed]:
    spill_store = current_spill_store()
    assert spill_store is not None
    spill_store.close()
    shards = [unpark(ticket) for ticket in tickets]
    stats, shards = [each for each, _ in shards], [kept for _, kept in shards]
    if None in stats:
        shards = settled_within(shards, options, spill_store)
        stats = [ShardStats.of(load(), options) for load in shards]
        spill_store.close()
    execution = _plan(options, output, stats)
    yield from map(_counted, enumerate(clusterings(shards, execution, Stopwatch(), spill_store.folder)))
