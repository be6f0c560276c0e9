"""One run of `erase`. The new state and the rewritten results are a single commit. No message repeats an id."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from corrclust_core.base.arrays import Bools
from corrclust_core.base.errors import InputError
from corrclust_core.base.options import Options, labels_of
from corrclust_core.base.threads import Threads
from corrclust_core.config.exclusion import with_exclusion
from corrclust_core.execute.removal import UNDECODED
from corrclust_core.files.paths import absolute
from corrclust_core.formats.written import read_written
from corrclust_core.jobs.erase import Erasure
from corrclust_core.storage.blobs import Folder
from corrclust_core.store.commit import History, open_history
from corrclust_core.store.state import State, read_head
from corrclust_pipelines.console import log, number, print_figures
from corrclust_pipelines.erasing.results import Scrubber, is_result
from corrclust_pipelines.periods import entity_files
from corrclust_pipelines.results import PeriodWriter, TableWriter, period_folder
from corrclust_pipelines.staging import read_json
from corrclust_transforms.files import FILES

_MOST_NAMED = 10


def run_erase(path: str, ids: pa.LargeStringArray, results: str | None, workers: int | None) -> None:
    folder, output = Folder(absolute(path), FILES), None if results is None else Folder(absolute(results), FILES)
    try:
        if not FILES.match(folder.path("")) or not read_head(folder).state:
            raise InputError(
                f"{path}: there is no state here. Give the folder that recluster or stream had as --state."
            )
        if output and not any(is_result(name) or name.startswith(".pending-") for name in output.names()):
            raise InputError(f"{results}: there are no results here. Give the folder that the state's runs had as -o.")
        if not len(ids):
            return print("There are no ids to erase.")
        with open_history(folder, output) as history:
            history.recover()
            assert history.stored
            run = _Run(path, history, ids, output, workers)
            history.advance(history.stored, run.work)
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = "Nothing is lost; correct that and run erase again."
        raise InputError(f"{error.filename or path}: {error.strerror or error}. {remedy}") from error
    for warning in run.warnings:
        log.warning("%s", warning)
    print_figures(run.figures)


def _open_period(state: State) -> str | None:
    """The name of the open period's folder."""
    return None if state.open_period is None else period_folder("", state.schedule.start(state.open_period + 1))[1:]


@dataclass
class _Run:
    path: str
    history: History
    ids: pa.LargeStringArray
    output: Folder | None
    workers: int | None
    figures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def work(self, pending: Folder) -> State:
        state, folder = self.history.stored, replace(self.history.folder, run=pending.run)
        assert state
        known = state.settings["options"] if state.settings else {"two_sided": state.spaces == "two-sided"}
        options = Options(**known | vars(state.config) | {"workers": self.workers})
        erasure = Erasure.of(state, folder, self.ids, options)
        if self.output:
            found, is_solved = self._rewrite_results(erasure, options, self.output, pending)
        else:
            found, is_solved = erasure.choice.found(), False
            self.warnings.append("The results may still hold the ids. To remove them, run this again with --results.")
        self._report(found, erasure, is_solved)
        return erasure.saved()

    def _rewrite_results(
        self, erasure: Erasure, options: Options, output: Folder, pending: Folder
    ) -> tuple[Bools, bool]:
        """Gives which ids have been found, and whether the open period was solved again."""
        names = [name for name in output.names() if not name.startswith(f".pending-{erasure.state.identity}-")]
        own = entity_files(erasure.state)
        results, threads = [name for name in names if is_result(name, own)], Threads.for_workers(self.workers)
        latest = [name for name in results if name.startswith(f"{_open_period(erasure.state)}/")]
        scrubber = Scrubber(erasure.choice.gone, output, pending, threads)
        wait = threads.start(lambda: scrubber.rewrite([name for name in results if name not in latest]))
        try:
            is_solved = erasure.is_open_period_stale and self._solve(erasure, options, output, latest, pending)
        finally:
            wait()  # Nothing may still be writing when a failure clears the pending folder.
        scrubber.rewrite([name for name in latest if not FILES.exists(pending.path(name))])
        self.figures["files written anew"] = number(len(pending.names()))
        if others := [name for name in names if not is_result(name, own)]:
            self.warnings.append(
                f"Files under --results that are not this state's were not looked at: {number(len(others))}, "
                f"such as {output.path(others[0])}."
            )
        return erasure.choice.found(scrubber.met), is_solved

    def _solve(self, erasure: Erasure, options: Options, output: Folder, names: list[str], pending: Folder) -> bool:
        """Writes the open period anew as the latest run wrote it, if that can be done. Erasing never waits for this."""
        state, period = erasure.state, _open_period(erasure.state)
        if not state.settings or f"{period}/changes.{(extension := state.settings['extension'])}" not in names:
            return False
        summary = read_json(output.path(f"{period}/summary.json")) if f"{period}/summary.json" in names else {}
        if not erasure.opened or summary.get("updates") != erasure.opened.tally.updates:
            return False  # These are the results of another state, or a copy from an earlier time.
        full = f"{period}/clusters.{extension}" in names
        tables = TableWriter(state.settings["spreadsheet_safe"], state.settings["keep_id_type"])
        if tables.keep_id_type:
            table = read_written(output.path(f"{period}/{'clusters' if full else 'changes'}.{extension}"), FILES)
            tables = replace(tables, read_type=table["vertex"].type if "vertex" in table.column_names else None)
        writer = PeriodWriter(output.root, extension, tables, state.settings.get("entities"))
        try:
            writer.refuse_overwriting_labels(datetime.fromisoformat(summary["end"]), labels_of(options))
            options = with_exclusion(options, FILES, erasure.choice.gone.remembered)
            result = erasure.solve_open_period(options, full, bool(writer.entities))
        except InputError as error:
            self.warnings.append(f"The open period could not be solved again: {error}")
            return False
        replace(writer, folder=pending.root).write(result, Threads.for_workers(self.workers))
        return True

    def _report(self, found: Bools, erasure: Erasure, is_solved: bool) -> None:
        where = "state or its results" if self.output else "state"
        if not found.any():
            raise InputError(
                f"{self.path}: this {where} has {'none of these ids' if len(found) > 1 else 'no such id'}, so nothing "
                "was changed. Spell ids as the results do. To keep out an id that has yet to come, pass --exclude to "
                "the runs."
            )
        if len(lacking := np.flatnonzero(~found) + 1):
            places = ", ".join(map(str, lacking[:_MOST_NAMED])) + ", ..." * (len(lacking) > _MOST_NAMED)
            self.warnings.append(
                f"{number(len(lacking))} of the ids are not in the {where}: number {places}. "
                "Check their spelling. They are kept out from now on all the same."
            )
        if erasure.undecoded:
            self.warnings.append(UNDECODED)
        solved = "solved again, in the open period" if is_solved else "solved again in the next period that is written"
        self.figures = {
            "ids erased": f"{number(int(found.sum()))} of {number(len(found))}",
            **self.figures,
            "their neighbours": solved,
        }
