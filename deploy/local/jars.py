"""Fetches the jars of Flink, Beam and Kafka into the user's cache, with pip and Maven as they are set up."""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

HERE = Path(__file__).parent
FLINK_VERSION = "1.20.5"


def missing_tools() -> str | None:
    missing = [tool for tool in ("java", "javac", "mvn") if not shutil.which(tool)]
    return f"{', '.join(missing)} not found. The local cluster needs a JDK (17) and Maven." if missing else None


def flink() -> list[Path]:
    """The distribution is not on Maven Central, but its jars are inside a PyPI package."""

    def fetch(folder: Path) -> None:
        package = f"apache-flink-libraries=={FLINK_VERSION}"
        _run(sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", folder, package)
        (archive,) = folder.iterdir()
        with tarfile.open(archive, "r|gz") as members:
            for member in members:
                path = Path(member.name)
                if path.parent.name == "lib" and path.name.startswith(("flink-dist", "log4j")):
                    (folder / path.name).write_bytes(members.extractfile(member).read())  # type: ignore[union-attr]
        archive.unlink()

    return _cached(f"flink-{FLINK_VERSION}", fetch)


def beam() -> list[Path]:
    plain, source = from_pom("beam"), HERE / "Patch.java"
    class_path = os.pathsep.join(map(str, plain))
    patch = _cached(
        f"{plain[0].parent.name}-patch-{_digest(source)}",
        lambda folder: _run("java", "-Xmx256m", "-cp", class_path, source, folder / "patch.jar"),
    )
    return patch + plain


def from_pom(name: str) -> list[Path]:
    pom = HERE / name / "pom.xml"
    goal = "dependency:copy-dependencies", "-DincludeScope=runtime"
    return _cached(
        f"{name}-{_digest(pom)}",
        lambda folder: _run("mvn", "--batch-mode", "--quiet", "--file", pom, *goal, f"-DoutputDirectory={folder}"),
    )


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:12]


def _cached(name: str, fetch: Callable[[Path], None]) -> list[Path]:
    """A folder gets its name only when it is complete."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "corrclust" / name
    if not folder.is_dir():
        print(f"Preparing {name} in {folder.parent}", file=sys.stderr)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (partial := Path(scratch) / name).mkdir()
            fetch(partial)
            partial.rename(folder)
    return sorted(folder.glob("*.jar"))


def _run(*command: object) -> None:
    environment = {"MAVEN_OPTS": "-Xmx512m", **os.environ}
    subprocess.run(list(map(str, command)), check=True, timeout=900, stdin=subprocess.DEVNULL, env=environment)
