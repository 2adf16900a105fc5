"""settings.json: an analysis's settings and column roles, to use again. A project holds the same two keys."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ceitr_core.columns.roles import Roles
from ceitr_core.files.reading import Upload
from ceitr_core.saved.stored import envelope, read_stored, understood
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import Settings, recorded

SETTINGS_FILE = "settings.json"
FORMAT_VERSION = 6


def as_stated(settings: Settings) -> dict[str, Any]:
    """A price of 0 has no amount to record, but it answers a question, so it must not be null too."""
    stated = {name: value if is_stated(getattr(settings, name)) else None for name, value in recorded(settings).items()}
    prices = {name: getattr(settings, name) for name in ("extra_cost", "extra_cost_per_year")}
    return stated | {name: 0 for name, price in prices.items() if is_stated(price) and not price}


def packed(settings: Settings, roles: Roles) -> dict[str, Any]:
    return {"settings": as_stated(settings), "roles": roles.stated() | {"guessed": roles.guessed}}


def unpacked(content: Mapping[str, Any]) -> tuple[Settings, Roles]:
    return Settings(**content["settings"]), Roles(**content.get("roles", {}))


def write_settings(settings: Settings, roles: Roles) -> bytes:
    return json.dumps(envelope("settings", FORMAT_VERSION) | packed(settings, roles), indent=2).encode()


def read_settings(source: str | Path | Upload) -> tuple[Settings, Roles]:
    content, name = read_stored(source, "settings", FORMAT_VERSION)
    with understood(name, "settings"):
        return unpacked(content)
