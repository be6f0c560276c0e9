"""Clusters a generated log on a local Flink cluster, and then the same events from a Kafka topic."""

import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from deploy.local.cluster import local_cluster
from deploy.local.topics import create_topic, messages_of, send

_DAYS = 7


def _command(*words: object) -> list[str]:
    print("\n$ corrclust", shlex.join(map(str, words)), flush=True)
    return [sys.executable, "-m", "corrclust_pipelines", *map(str, words)]


def main(folder: Path) -> None:
    log, periods, services = folder / "events.jsonl", folder / "periods", folder / "services"
    for earlier in (periods, services):
        shutil.rmtree(earlier, ignore_errors=True)
    services.mkdir(parents=True)
    with local_cluster(services) as cluster:
        cluster.start_kafka()
        print(f"Flink's web page is at http://{cluster.address('rest')} while this runs. Logs are in {services}.")
        shape = f"--vertices 2000 --clusters 100 --inside 0.9 --noise 2 --churn 1 --days {_DAYS}".split()
        subprocess.run(_command("generate", "-o", log, *shape), check=True)
        subprocess.run(_command("cluster", log, "-o", folder / "clusters.csv", *cluster.flags), check=True)

        create_topic(cluster.address("kafka"), "edges", 3)
        send(cluster.address("kafka"), "edges", messages_of(log), range(3))
        with subprocess.Popen(
            _command("stream", "--topic=edges", "--every=1d", "-o", periods, *cluster.stream_flags)
        ) as stream:
            try:
                cluster.processes.wait_for(
                    "the periods",
                    lambda: stream.poll() is not None or len(list(periods.glob("*/summary.json"))) == _DAYS,
                    600,
                )
                if stream.returncode is not None:
                    raise SystemExit(stream.returncode)
            finally:
                stream.send_signal(signal.SIGTERM)
    print("", *sorted(periods.glob("*/clusters.csv")), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
