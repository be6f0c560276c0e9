"""Sends changes to a topic. They are committed with their period, and removed once the broker has them all."""

import json
from typing import Any

import pyarrow as pa
from confluent_kafka import KafkaError, KafkaException, Producer

from corrclust_core.base.errors import InputError, PassingError
from corrclust_core.jobs.periods.period import Period
from corrclust_core.storage.blobs import Folder
from corrclust_pipelines.local_stream.broker import Broker
from corrclust_pipelines.results import OUTBOX, OUTBOX_ROWS, period_folder, write_arrow
from corrclust_transforms.files import FILES

_DEFAULTS = {"partitioner": "murmur2_random", "message.timeout.ms": 60_000}  # A key goes where Java would send it.
_FIXED = {"enable.idempotence": True, "acks": "all"}  # A retry keeps the order.


class Outbox:
    def __init__(self, broker: Broker, topic: str, output: Folder) -> None:
        broker.describe("--changes-topic", topic)
        failures: list[Any] = []
        self._topic, self._output, self._failures = topic, output, failures
        reports = {"on_delivery": lambda error, _: failures.append(error), "delivery.report.only.error": True}
        self._producer = broker.client(Producer, _DEFAULTS, _FIXED | reports)

    def put(self, period: Period, pending: Folder) -> None:
        table = period.changes.filter(period.changes["vertex"].is_valid())
        table = table if "confidence" in table.column_names else table.drop_columns("size")
        if len(table):
            table = table.replace_schema_metadata({"end": period.end.isoformat()})
            FILES.mkdirs(pending.path(OUTBOX))
            write_arrow(table, period_folder(pending.path(OUTBOX), period.end) + ".arrow", OUTBOX_ROWS)

    def send(self) -> None:
        """Sends the periods that wait, in order, and each only once the one before has arrived."""
        for info in FILES.match(self._output.path(f"{OUTBOX}/")):
            with FILES.open(info.path) as file:
                for batch in (reader := pa.ipc.open_stream(file)):
                    self._deliver(batch.to_pylist(), reader.schema.metadata[b"end"].decode())
            FILES.delete(info.path)

    def _deliver(self, changes: list[dict[str, Any]], end: str) -> None:
        text = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode
        try:
            for change in changes:
                key = text([change["source"], change["vertex"]]) if "source" in change else change["vertex"]
                self._producer.produce(self._topic, text(change | {"end": end}).encode(), key.encode())
            while self._producer.flush(1):
                pass
        except KafkaException as error:
            self._failures.append(error.args[0])
        if self._failures:
            failure = self._failures[0]
            raise (PassingError if failure.code() == KafkaError._MSG_TIMED_OUT else InputError)(
                f"--changes-topic {self._topic}: the broker did not take the changes ({failure.str()}). "
                "Check that it is up and lets this user write. The next run sends them."
            )
