"""The counters and distributions that show in a runner's own UI, under the namespace `corrclust`."""

from apache_beam.metrics import Metrics

UPDATES = Metrics.counter("corrclust", "updates")
REJECTED_ROWS = Metrics.counter("corrclust", "rejected_rows")
BYTES_READ = Metrics.counter("corrclust", "bytes_read")
SHARD_BYTES = Metrics.distribution("corrclust", "shard_bytes")
DECODE_FAILURES = Metrics.counter("corrclust", "decode_failures")
