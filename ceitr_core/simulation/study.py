"""Running many replicates, here or on a Dask cluster, so that an interrupted study can resume."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from ceitr_core.common import InputError, Progress, silent
from ceitr_core.parallel import thread_count
from ceitr_core.simulation.replicate import Plan, run_replicate
from ceitr_core.version import __version__

Rows = list[dict[str, Any]]
Task = tuple[str, int]


def run_study(
    scenarios: Sequence[str],
    replicates: int,
    plan: Plan,
    journal: Path | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row per scenario, replicate and method. Replicates already in `journal` are not run again."""
    tasks = [(name, index) for name in scenarios for index in range(replicates)]
    done = {} if journal is None else _open_journal(journal, plan)
    waiting = [task for task in tasks if task not in done]
    finished = len(tasks) - len(waiting)
    progress(finished / len(tasks), "Simulating")
    for rows in _on_cluster(waiting, plan, dask) if dask else _here(waiting, plan, jobs):
        done[rows[0]["scenario"], rows[0]["replicate"]] = rows
        if journal is not None:
            with journal.open("a", encoding="utf-8") as file:
                file.write(json.dumps(rows) + "\n")
        finished += 1
        progress(finished / len(tasks), "Simulating")
    return pd.DataFrame([row for task in tasks for row in done[task]])


def _open_journal(journal: Path, plan: Plan) -> dict[Task, Rows]:
    """The first line holds the plan, and each later one a replicate. A line cut short is dropped."""
    header = json.dumps({"version": __version__, **asdict(plan)})
    content = journal.read_bytes() if journal.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    lines = whole.decode(errors="replace").splitlines()
    if not lines:
        journal.parent.mkdir(parents=True, exist_ok=True)
        journal.write_text(header + "\n", encoding="utf-8")
        return {}
    if lines[0] != header:
        raise InputError(
            f"'{journal.parent}' holds a study with other options, {lines[0][:300]}. Repeat those to resume "
            "it, or choose another --out."
        )
    try:
        done = {(rows[0]["scenario"], rows[0]["replicate"]): rows for rows in map(json.loads, lines[1:])}
    except (ValueError, LookupError, TypeError):
        raise InputError(f"'{journal}' is damaged. Delete it, or choose another --out.") from None
    with journal.open("r+b") as file:
        file.truncate(len(whole))
    return done


def _here(tasks: list[Task], plan: Plan, jobs: int | None) -> Iterator[Rows]:
    workers = min(thread_count(jobs), max(1, len(tasks)))
    parallel = joblib.Parallel(workers, return_as="generator_unordered")
    yield from parallel(joblib.delayed(run_replicate)(*task, plan) for task in tasks)


def _on_cluster(tasks: list[Task], plan: Plan, address: str) -> Iterator[Rows]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--dask needs an extra. In the project\'s folder, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at '{address}'. Check the address given to --dask.") from None
    with client:
        futures = [client.submit(run_replicate, *task, plan) for task in tasks]
        for _, rows in as_completed(futures, with_results=True, loop=client.loop):
            yield rows
