"""Fills a topic of the local broker."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from kafka import KafkaAdminClient, KafkaProducer
from kafka.admin import NewTopic

Message = tuple[int, bytes | None]
"""A Kafka timestamp in milliseconds, and a value."""


def create_topic(broker: str, topic: str, partitions: int) -> None:
    admin = KafkaAdminClient(bootstrap_servers=broker)
    try:
        admin.create_topics([NewTopic(topic, partitions, 1)])
    finally:
        admin.close()


def send(broker: str, topic: str, messages: Iterable[Message], partitions: Sequence[int]) -> None:
    """To these partitions in turn, so that each keeps the messages' order."""
    producer = KafkaProducer(bootstrap_servers=broker, linger_ms=50, batch_size=1 << 18)
    try:
        sent = [
            # Only a message without a value needs a key.
            producer.send(topic, value, key=None if value else b"", partition=partition, timestamp_ms=milliseconds)
            for partition, (milliseconds, value) in zip(itertools.cycle(partitions), messages)
        ]
        for receipt in sent:
            receipt.get(60)
    finally:
        producer.close()


def messages_of(log: Path) -> Iterator[Message]:
    """The lines of a JSON Lines log in order of time, each stamped with its `time` in epoch seconds."""
    stamped = ((int(1000 * json.loads(line)["time"]), line) for line in log.read_bytes().splitlines())
    yield from sorted(stamped, key=lambda message: message[0])
