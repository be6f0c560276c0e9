"""Parses the command line. Each verb's module in `commands` adds its own flags."""

import argparse
import importlib
import os
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NoReturn, TypeVar

from corrclust_core.base.errors import InputError

T = TypeVar("T")

VERBS = (
    "cluster",
    "match",
    "explain",
    "sketch",
    "recluster",
    "lookup",
    "check",
    "erase",
    "stream",
    "inspect",
    "evaluate",
    "generate",
    "train",
    "report",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def options_of(kind: type[T], arguments: argparse.Namespace, **fixed: Any) -> T:
    """Builds a dataclass from the flags that are named as its fields. A flag that was not given keeps its default."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in given.items() if value is not None} | fixed)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = build_parser()
    if not argv or argv[0] not in commands:
        parser.parse_args(argv)
    command, words = commands[argv[0]], list(argv[1:])
    beam_flags: list[str] = []
    # The names after --one-per-source are optional, so a file that follows it is an input.
    for place, word in enumerate(words[1:]):
        if words[place] == "--one-per-source" and (
            os.path.isfile(word) or any(mark in word for mark in "/*") or word == "-"
        ):
            words[place] += "="
    while "--score-range" in words[:-1]:  # argparse would take -1,1 for a flag.
        place = words.index("--score-range")
        words[place : place + 2] = ["=".join(words[place : place + 2])]
    own = set(command._option_string_actions)
    if "--runner" in own and any(word.startswith("--") and word.partition("=")[0] not in own for word in words):
        from corrclust_pipelines.runners.beam_flags import take_beam_flags

        words, beam_flags = take_beam_flags(words, own)
    return command.parse_intermixed_args(words, argparse.Namespace(command=argv[0], beam_flags=beam_flags))


def build_parser() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="corrclust", description="Correlation clustering for logs of edge insertions and deletions.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name in VERBS:
        verb = importlib.import_module(f"corrclust_pipelines.commands.{name}")
        text = verb.__doc__ or f"{name}."  # python -OO drops docstrings.
        sub = commands.add_parser(name, help=text[0].lower() + text[1:-1], description=text, allow_abbrev=False)
        sub.add_argument("-q", "--quiet", action="store_true", help="show no progress")
        sub.add_argument("--verbose", action="store_true", help="show Beam's log, and tracebacks")
        sub.set_defaults(run=verb.run)
        verb.add_flags(sub)
    return parser, commands.choices


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib.metadata import version

        print("corrclust", version("corrclust"))
        parser.exit()
