import socket
import sys
from pathlib import Path

import pytest

from corrclust_core import InputError
from corrclust_pipelines.local_stream.settings import client_settings
from corrclust_pipelines.runners.kafka_settings import secrets_in

TOPIC = "--state state --topic edges --kafka {closed}"
LOGIN = "org.apache.kafka.common.security.scram.ScramLoginModule required"


@pytest.fixture
def refused(corrclust):
    """Gives the one line of the error. The broker's address refuses connections."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))

        def run(flags, code=2):
            flags = flags.format(closed=f"127.0.0.1:{closed.getsockname()[1]}")
            (line,) = corrclust("stream --every 1m -o out", flags, expect=code).err.splitlines()
            return line

        yield run


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--state state", "either --topic NAME or --follow FILE"),
        (TOPIC + " --follow log.jsonl", "either --topic NAME or --follow FILE"),
        ("--state state --topic edges", "--topic needs a broker"),
        ("--state state --follow log.jsonl --changes-topic changes", "--changes-topic needs a broker"),
        ("--state state --follow log.jsonl --tombstones skip", "--tombstones is for a topic"),
        ("--state state --follow log.jsonl", "no file on this machine"),
        ("--follow log.jsonl", "needs --state DIR"),
        (TOPIC + " --changes-topic edges", "the topic that is read"),
        (TOPIC + " --shards 0", "--shards is for a stream on a cluster"),
        (TOPIC + " --parallelism=2", "--parallelism is for a stream on a cluster"),
        (TOPIC + " --runner FlinkRunner", "--state is for a stream in this process"),
        (TOPIC + " --idle-after 0", "--idle-after is 0"),
        (TOPIC + " --metrics state/stream.prom", "inside --state"),
        (TOPIC + " --kafka-config interceptor.classes=a.B", "interceptor.classes is not known"),
        (TOPIC + " --kafka-config Sesame=", "one of them is not known"),
        (TOPIC + " --kafka-config security.protocol=TLS", "security.protocol"),
        (TOPIC + " --kafka-config config.providers=file", "Java client"),
        (TOPIC + " --kafka-config ssl.truststore.location=none", "none: cannot be read"),
    ],
)
def test_flags_that_cannot_work_are_refused_with_their_cause(refused, flags, cause):
    assert cause in refused(flags)
    assert not Path("out").exists()


def test_a_broker_that_is_not_there_is_worth_trying_later_and_leaves_no_state(refused):
    assert "no Kafka broker answers there" in refused(TOPIC, code=75)
    assert not Path("state").exists()


def test_a_missing_client_names_its_extra(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    monkeypatch.delitem(sys.modules, "corrclust_pipelines.local_stream.broker", raising=False)
    assert "pip install '.[kafka]'" in refused(TOPIC)


def test_the_usual_settings_of_the_java_client_are_translated(tmp_path):
    (pem := tmp_path / "ca.pem").write_text("-----BEGIN CERTIFICATE-----\n")
    java = {
        "sasl.mechanism": "SCRAM-SHA-512",
        "sasl.jaas.config": rf"""{LOGIN} username='me' password="open \" sesame";""",
        "ssl.truststore.location": str(pem),
        "ssl.truststore.type": "PEM",
        "ssl.endpoint.identification.algorithm": "",
        "value.deserializer": "a.B",
        "basic.auth.credentials.source": "USER_INFO",
    }
    assert client_settings(java) == {
        "sasl.mechanism": "SCRAM-SHA-512",
        "sasl.username": "me",
        "sasl.password": 'open " sesame',
        "ssl.ca.location": str(pem),
        "ssl.endpoint.identification.algorithm": "none",
    }
    assert {'open " sesame', "key"} <= set(secrets_in(java | {"ssl.key.pem": "key"}))


@pytest.mark.parametrize(
    ("key", "remedy"),
    [("ssl.truststore.location", "keytool -list"), ("ssl.keystore.location", "PKCS12"), ("sasl.jaas.config", "SCRAM")],
)
def test_a_setting_that_only_java_can_use_says_what_to_give_instead(tmp_path, key, remedy):
    (store := tmp_path / "store.jks").write_bytes(b"\xfe\xed\xfe\xed")
    with pytest.raises(InputError, match=remedy):
        client_settings({key: str(store) if "store" in key else "a.Krb5LoginModule required useKeyTab=true;"})
