"""Shards cross the shuffle in their own binary encoding, never as pickles."""

import apache_beam as beam

from corrclust_core.sketch.encoding import PackedArrays, decode_shard, encode_shard
from corrclust_core.sketch.shard import Shard, ShardSum


class ShardCoder(beam.coders.Coder):
    def encode(self, shard: Shard) -> bytes:
        return encode_shard(shard)

    def decode(self, encoded: bytes) -> Shard:
        return decode_shard(PackedArrays(encoded))

    def estimate_size(self, shard: Shard) -> int:
        return 10 * shard.size  # Beam samples sizes, and would otherwise encode the shard to do so.

    def to_type_hint(self) -> type:
        return Shard


class ShardSumCoder(beam.coders.Coder):
    def encode(self, total: ShardSum) -> bytes:
        return encode_shard(total.total()) if total.parts else b""

    def decode(self, encoded: bytes) -> ShardSum:
        return ShardSum().add(decode_shard(PackedArrays(encoded))) if encoded else ShardSum()

    def estimate_size(self, total: ShardSum) -> int:
        return 10 * sum(part.size for part in total.parts)

    def to_type_hint(self) -> type:
        return ShardSum


beam.coders.registry.register_coder(Shard, ShardCoder)
