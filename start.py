"""Set CEITR up in .venv and open it. `python start.py test` runs the tests instead.

Further arguments go to `ceitr app` or to pytest. Standard library only.
"""

from __future__ import annotations  # so that an older Python gets as far as being told that it is too old

import hashlib
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 15)
LIFELINES = "lifelines==0.30.3"
"""The tests' independent check. It asks for pandas below 3, but what they use of it works with the users' pandas."""

NO_WHEELS = {
    "win-arm64": "pyarrow has no wheels for Windows on Arm. Use the x64 build of Python, which Windows runs there too.",
    "win32": "The libraries have no wheels for 32-bit Python. Use the 64-bit build.",
    "macosx.*": "On an Intel Mac, numba has wheels only up to Python 3.13. On any Mac, macOS may be too old.",
}
"""What is known to be lacking, by the platform that Python was built for."""


def digest(files: Iterable[Path]) -> str:
    """It covers the folder too, because a moved environment points at the old one."""
    return hashlib.sha256(b"".join([os.fsencode(ROOT), *(file.read_bytes() for file in sorted(files))])).hexdigest()


def is_current(stamp: Path, wanted: str) -> bool:
    return stamp.exists() and stamp.read_text() == wanted


def is_from_this_python() -> bool:
    """Whether .venv is whole, and runs the Python that is running this script."""
    check = [str(PYTHON), "-c", f"import pip, sys; sys.exit(sys.version != {sys.version!r})"]
    try:
        return subprocess.call(check, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def make_environment() -> None:
    if not is_from_this_python():
        print(f"Making .venv for Python {sys.version.split()[0]}.", flush=True)
        if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
            sys.exit("Could not make .venv; the reason is above. Debian and Ubuntu need the package python3-venv.")


def why_it_failed(errors: str, python: tuple[int, int], platform: str) -> str:
    """From pip's `errors`. With no network it finds no wheel either, so that cause is ruled out first."""
    if re.search("Retrying|Could not fetch|timed out|Connection", errors):
        return "pip could not reach the package index. Check the network and any proxy, then run this again."
    lacking = re.search(r"No matching distribution found for ([^\s;]+)", errors)
    if not lacking:
        return "The installation failed; the reason is above."
    said = [f"The package index has no wheel of {lacking[1]} for Python {python[0]}.{python[1]} on {platform}."]
    if python > NEWEST_PYTHON:
        said.append("Use Python {}.{}, the newest that CEITR is tested on.".format(*NEWEST_PYTHON))
    return " ".join(said + [advice for where, advice in NO_WHEELS.items() if re.fullmatch(where, platform)])


def pip_install(*arguments: str) -> None:
    """From wheels alone, because most users have no compiler."""
    options = ["--quiet", "--disable-pip-version-check", "--no-warn-conflicts", "--only-binary=:all:"]
    command = [str(PYTHON), "-m", "pip", "install", *options, *arguments]
    done = subprocess.run(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"{done.stderr}\n{why_it_failed(done.stderr, sys.version_info[:2], sysconfig.get_platform())}")


def install(testing: bool) -> None:
    requirements = "requirements-dev.txt" if testing else "requirements.txt"
    wanted = digest([*ROOT.glob("requirements*.txt"), ROOT / "pyproject.toml", ROOT / "start.py"])
    if not is_current(VENV / f"{requirements}.installed", wanted):
        print("Installing into .venv. This takes a few minutes, once.", flush=True)
        pip_install("-r", requirements, "-e", ".")
        if testing:
            pip_install("--no-deps", LIFELINES)
        for name in {requirements, "requirements.txt"}:
            (VENV / f"{name}.installed").write_text(wanted)


def renew_kernels(testing: bool) -> None:
    """numba notices a change to a kernel's own file, but not to the files of the kernels that it calls."""
    stamp, wanted = VENV / "kernels.compiled", digest(ROOT.glob("ceitr_core/rules/*.py"))
    if is_current(stamp, wanted):
        return
    for compiled in ROOT.glob("ceitr_core/rules/__pycache__/*.nb[ic]"):
        compiled.unlink()
    print("The first analysis compiles for this computer. This happens once, and takes up to a minute.", flush=True)
    if testing:  # every worker and server would otherwise compile for itself
        with tempfile.TemporaryDirectory() as folder:
            analysis = ["analyze", "sample_data/synthetic_prevention_trial.csv", "--out", folder]
            subprocess.run([str(PYTHON), "-m", "ceitr_core", *analysis], capture_output=True)
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"CEITR needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    os.chdir(ROOT)
    testing = arguments[:1] == ["test"]
    make_environment()
    install(testing)
    renew_kernels(testing)
    tests = ["pytest", "--numprocesses=logical", "--dist=worksteal", "--durations=15", *arguments[1:]]
    command = [str(PYTHON), "-m", *(tests if testing else ["ceitr_core", "app", *arguments])]
    if os.name == "posix":  # replacing this process lets every signal reach the server
        os.execv(PYTHON, command)
    return subprocess.call(command)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
