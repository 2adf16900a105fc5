"""Set CEITR up in .venv and open it. `python start.py test` runs the tests instead.

Further arguments go to `ceitr app` or to pytest. Standard library only.
"""

import hashlib
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)


def digest(files: Iterable[Path]) -> str:
    """It covers the folder too, because a moved environment points at the old one."""
    return hashlib.sha256(b"".join([os.fsencode(ROOT), *(file.read_bytes() for file in sorted(files))])).hexdigest()


def is_current(stamp: Path, wanted: str) -> bool:
    return stamp.exists() and stamp.read_text() == wanted


def run(failure: str, *command: object) -> None:
    if subprocess.call([str(word) for word in command], cwd=ROOT):
        sys.exit(failure)


def install(requirements: str) -> None:
    if not PYTHON.exists() or not any(PYTHON.parent.glob("pip*")):
        advice = "Could not make .venv. On Debian or Ubuntu, install the python3-venv package first."
        run(advice, sys.executable, "-m", "venv", "--clear", VENV)
    wanted = digest([*ROOT.glob("requirements*.txt"), ROOT / "pyproject.toml"])
    if not is_current(VENV / f"{requirements}.installed", wanted):
        print("Installing into .venv. This takes a few minutes, once.", flush=True)
        pip = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
        advice = "The installation failed; the reason is above. Check the network, then run this again."
        run(advice, *pip, "-r", requirements, "-e", ".")
        for name in {requirements, "requirements.txt"}:
            (VENV / f"{name}.installed").write_text(wanted)


def drop_stale_kernels() -> None:
    """numba notices a change to a kernel's own file, but not to the files of the kernels that it calls."""
    stamp, wanted = VENV / "kernels.compiled", digest(ROOT.glob("ceitr_core/rules/*.py"))
    if not is_current(stamp, wanted):
        for compiled in ROOT.glob("ceitr_core/rules/__pycache__/*.nb[ic]"):
            compiled.unlink()
        stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"CEITR needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    install("requirements-dev.txt" if testing else "requirements.txt")
    drop_stale_kernels()
    command = [str(PYTHON), "-m", *(["pytest", *arguments[1:]] if testing else ["ceitr_core", "app", *arguments])]
    os.chdir(ROOT)
    if os.name == "posix":  # replacing this process lets every signal reach the server
        os.execv(PYTHON, command)
    return subprocess.call(command)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
