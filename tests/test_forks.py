"""Forks are tried in processes of their own, because pytest's workers have threads."""

import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from tests.helpers import QUICK_OPTIONS, trial

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Forks are used only on Linux")


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_command_writes_the_same_files_with_forks_as_without(tmp_path):
    trial().to_csv(file := tmp_path / "trial.csv", index=False)
    counting = (
        "import os; from ceitr_core.cli import main; forks = []; "
        "os.register_at_fork(before=lambda: forks.append(1)); assert main() == 0; print(len(forks))"
    )
    forks, written = {}, {}
    for jobs in ("1", "3"):
        out = tmp_path / jobs
        options = [*QUICK_OPTIONS, "--extra-cost-per-year", "100", "--jobs", jobs]
        forks[jobs] = int(python("-c", counting, "analyze", file, "--out", out, *options).split()[-1])
        results = [out / "rule.json", out / "summary.json", *out.rglob("*.csv")]
        written[jobs] = {path.relative_to(out): path.read_text("utf-8") for path in results}
    assert forks["1"] == 0 < forks["3"]
    assert written["1"] == written["3"]


def test_forks_share_the_work_and_leave_to_the_parent_what_they_fail_at():
    script = """
        import os, signal, threading
        import numba, pytest
        from ceitr_core.cache import Cache
        from ceitr_core.forks import allow_forks, map_forks

        parent = os.getpid()

        def done_here(first=lambda: None):
            def work(item):
                if os.getpid() != parent:
                    first()
                return item, os.getpid() == parent

            items, places = zip(*map_forks(work, "abcde", jobs=2))
            assert items == tuple("abcde")
            return sum(places)

        assert done_here() == 5
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        allow_forks()
        assert done_here() == 3
        assert done_here(lambda: 1 / 0) == 5
        assert done_here(lambda: os.kill(os.getpid(), signal.SIGKILL)) == 5
        assert done_here(numba.njit(lambda: 1)) == 5

        cache = Cache(5)
        cache.fill([os.getpid, lambda: [cache.get("whose", os.getpid)]], jobs=2)
        assert cache.get("whose", os.getpid) != parent

        for items in ([1, 0], [0, 1]):
            with pytest.raises(ZeroDivisionError):
                map_forks(lambda item: 1 / item, items, jobs=2)
        with pytest.raises(ZeroDivisionError):
            map_forks(lambda task: task(), [lambda: 1 / 0, signal.pause], jobs=2)
        with pytest.raises(ChildProcessError):
            os.wait()

        threading.Thread(target=threading.Event().wait, daemon=True).start()
        assert done_here() == 5
    """
    python("-c", dedent(script))
