"""Something to alert on: the latest period's figures, as Beam metrics and in a text file for Prometheus."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from corrclust_core.files.output import atomic_output, check_writable
from corrclust_core.files.paths import absolute
from corrclust_pipelines.gauges import Gauge, period_gauges, row_gauges
from corrclust_transforms.files import FILES


def add_metrics_flag(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--metrics", metavar="FILE", help="keep the latest period's figures here, in Prometheus's format")


@dataclass(frozen=True)
class Monitor:
    """It can be sent to a worker."""

    path: str | None

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> Monitor:
        """Refuses a file that cannot be written now, not after the work."""
        if not arguments.metrics:
            return cls(None)
        check_writable(arguments.metrics, FILES)
        return cls(absolute(arguments.metrics))

    def report(self, figures: Mapping[str, Any] | None, read: int | None = None, rejected: int | None = None) -> None:
        """Replace the file, and inside a Beam step set the gauges too. What is None is left out.

        `figures` are those of `Period.figures()`. `read` and `rejected` count rows since the previous report.
        """
        gauges = [
            Gauge("last_success_timestamp_seconds", "When this report was made.", time.time()),
            *row_gauges(read, rejected),
            *(period_gauges(figures) if figures else []),
        ]
        if "apache_beam" in sys.modules:  # It is slow to load, and without it this is no step.
            from corrclust_transforms.metrics import set_gauges

            set_gauges(gauges)
        if not self.path:
            return
        families: dict[str, list[str]] = {}
        for short, meaning, value, label in gauges:
            name = f"corrclust_{short}"
            lines = families.setdefault(name, [f"# HELP {name} {meaning}\n", f"# TYPE {name} gauge\n"])
            lines.append(f'{name}{{{label[0]}="{label[1]}"}} {value}\n' if label else f"{name} {value}\n")
        with atomic_output(self.path, files=FILES) as file:
            file.write("".join(line for lines in families.values() for line in lines).encode())
