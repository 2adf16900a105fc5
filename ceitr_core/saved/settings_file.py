"""settings.json: an analysis's settings and column roles, to use again. A project holds the same two keys."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ceitr_core.columns.roles import Roles
from ceitr_core.files.reading import Upload
from ceitr_core.saved.stored import envelope, read_stored, understood
from ceitr_core.settings import Settings, recorded

SETTINGS_FILE = "settings.json"
FORMAT_VERSION = 6
"""Later versions add keys and change none. Up to version 5, an absent setting had a default that no data changed."""

_FIRST_QUESTIONED = {"ceitr-settings": 6, "ceitr-project": 5}
_FIXED_DEFAULTS = {
    **{"wtp": 50_000, "currency": "$", "extra_cost": 0},
    **{"discount_cost": 0, "discount_effect": 0, "already_discounted": False},
}


def packed(settings: Settings, roles: Roles) -> dict[str, Any]:
    return {"settings": recorded(settings), "roles": roles.stated() | {"guessed": roles.guessed}}


def unpacked(content: Mapping[str, Any]) -> tuple[Settings, Roles]:
    """A file from before the defaults followed the data keeps its figures, and is asked nothing new."""
    settings, roles = content["settings"], content.get("roles", {})
    if content["format_version"] < _FIRST_QUESTIONED[content["format"]]:
        settings, roles = _FIXED_DEFAULTS | settings, roles | {"unquestioned": True}
    return Settings(**settings), Roles(**roles)


def write_settings(settings: Settings, roles: Roles) -> bytes:
    return json.dumps(envelope("settings", FORMAT_VERSION) | packed(settings, roles), indent=2).encode()


def read_settings(source: str | Path | Upload) -> tuple[Settings, Roles]:
    content, name = read_stored(source, "settings", FORMAT_VERSION)
    with understood(name, "settings"):
        return unpacked(content)
