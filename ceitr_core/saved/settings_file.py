"""settings.json: an analysis's settings and column roles, to use again."""

import json
from pathlib import Path

from ceitr_core.columns.roles import Roles
from ceitr_core.files.reading import Upload
from ceitr_core.saved.stored import envelope, read_stored, understood
from ceitr_core.settings import Settings, recorded

FORMAT_VERSION = 3
"""Versions 2 and 3 add keys and change none, so an earlier file is read as one in which they are absent."""


def write_settings(settings: Settings, roles: Roles) -> bytes:
    content = envelope("settings", FORMAT_VERSION) | {"settings": recorded(settings), "roles": roles.given()}
    return json.dumps(content, indent=2).encode()


def read_settings(source: str | Path | Upload) -> tuple[Settings, Roles]:
    content, name = read_stored(source, "settings", FORMAT_VERSION)
    with understood(name, "settings"):
        return Settings(**content["settings"]), Roles(**content.get("roles", {}))
