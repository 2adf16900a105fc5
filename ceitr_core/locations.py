"""Where the app's own files are: in `ceitr_app` once installed from a wheel, and at the top of a checkout."""

from pathlib import Path

_ROOT = Path(__file__).resolve().parent.parent
APP_FOLDER = _ROOT / "ceitr_app" if (_ROOT / "ceitr_app").is_dir() else _ROOT
