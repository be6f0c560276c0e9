"""A Flink cluster and a Kafka broker on this machine, for tests and the demo."""
