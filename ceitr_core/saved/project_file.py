"""project.ceitr: all that a meeting needs, in one JSON file (docs/sharing.md says what it discloses)."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import Roles
from ceitr_core.common import InputError
from ceitr_core.files.limits import MAX_MEGABYTES
from ceitr_core.files.reading import Source, Upload
from ceitr_core.loading import load_cohort
from ceitr_core.saved.stored import checksum, damaged, envelope, read_stored, understood
from ceitr_core.sensitivity.pinned_scenarios import check_count
from ceitr_core.settings import Settings, recorded

FORMAT_VERSION = 2
"""Version 2 adds keys to the settings and changes none."""

SUFFIX = ".ceitr"
READING_OPTIONS = ("sheet", "costs_sheet", "encoding", "decimal")


@dataclass(frozen=True)
class DataFiles:
    """The patients' files, as they came."""

    data: Upload
    costs: Upload | None = None
    catalog: Upload | None = None
    join: tuple[Upload, ...] = ()


@dataclass(frozen=True)
class Project:
    """Attributes:
    settings: With the labels, the price and the user's own rules.
    file_name, fingerprint: Of the data, to tell whether those opened with it are the same.
    reading: The `READING_OPTIONS` that the data need.
    report: The choices that shape the report, as plain values.
    """

    settings: Settings
    roles: Roles
    file_name: str
    fingerprint: str
    scenarios: Mapping[str, Settings] = field(default_factory=dict)
    reading: Mapping[str, str] = field(default_factory=dict)
    report: Mapping[str, Any] = field(default_factory=dict)
    files: DataFiles | None = None

    def cohort(self, data: Source | None = None, **options: Any) -> Cohort:
        """From the project's own files, or else from `data` with the `options` of `load_cohort`."""
        given: dict[str, Any] = self.roles.given() | {"join": None, **self.reading}
        if data is None and self.files is None:
            raise InputError(f"The project was saved without its data. Give '{self.file_name}' as well.")
        if data is None and self.files is not None:
            data = self.files.data
            given |= {"costs": self.files.costs, "catalog": self.files.catalog, "join": self.files.join}
        return load_cohort(data, **given | options)

    def difference(self, cohort: Cohort) -> str:
        """What to tell the user if these are other data; otherwise empty."""
        same = cohort.fingerprint == self.fingerprint
        return "" if same else f"These data differ from those of the project ('{self.file_name}'), so results will too."


def write_project(project: Project) -> bytes:
    content: dict[str, Any] = envelope("project", FORMAT_VERSION) | {
        "settings": recorded(project.settings),
        "roles": project.roles.given(),
        "scenarios": [{"name": name, "settings": recorded(each)} for name, each in project.scenarios.items()],
        "report": dict(project.report),
        "data": {"name": project.file_name, "sha256": project.fingerprint, "reading": dict(project.reading)},
    }
    if files := project.files:
        single = {name: _packed(getattr(files, name)) for name in ("data", "costs", "catalog")}
        content["files"] = {**single, "join": [_packed(file) for file in files.join]}
    written = json.dumps(content | {"sha256": checksum(content)}, indent=1).encode()
    if len(written) > MAX_MEGABYTES * 2**20:
        raise InputError(
            f"With its data, the project would pass the limit of {MAX_MEGABYTES} MB. Save it without them."
        )
    return written


def read_project(source: str | Path | Upload) -> Project:
    content, name = read_stored(source, "project", FORMAT_VERSION)
    if content.pop("sha256", None) != checksum(content):
        raise damaged(name, "project")
    with understood(name, "project"):
        scenarios = {str(each["name"]): Settings(**each["settings"]) for each in content["scenarios"]}
        check_count(scenarios)
        data, files = content["data"], None
        if stored := content.get("files"):
            costs, catalog = (stored[role] and _unpacked(stored[role]) for role in ("costs", "catalog"))
            files = DataFiles(_unpacked(stored["data"]), costs, catalog, tuple(map(_unpacked, stored["join"])))
        reading = {option: str(value) for option, value in data["reading"].items() if option in READING_OPTIONS}
        settings, roles = Settings(**content["settings"]), Roles(**content["roles"])
        return Project(
            settings, roles, str(data["name"]), str(data["sha256"]), scenarios, reading, dict(content["report"]), files
        )


def _packed(file: Upload | None) -> dict[str, str] | None:
    return None if file is None else {"name": file.name, "base64": base64.b64encode(file.content).decode()}


def _unpacked(stored: Mapping[str, str]) -> Upload:
    return Upload(str(stored["name"]), base64.b64decode(stored["base64"], validate=True))
