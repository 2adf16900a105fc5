"""project.ceitr: all that a meeting needs, in one JSON file (docs/sharing.md says what it discloses)."""

import base64
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ceitr_core.cohort.cohort import Cohort
from ceitr_core.cohort.swapped_arms import CHANCE_LAPSED, arms_under, chances_kept, prices_kept
from ceitr_core.columns.roles import Roles
from ceitr_core.common import InputError, listed
from ceitr_core.files import limits
from ceitr_core.files.data_files import READING_OPTIONS, DataFiles, as_upload
from ceitr_core.files.reading import Source, Upload, open_file, paths_of
from ceitr_core.files.table import quoted
from ceitr_core.loading import read_cohort
from ceitr_core.saved.settings_file import as_stated, packed, read_settings, unpacked
from ceitr_core.saved.stored import checksum, envelope, read_stored, understood
from ceitr_core.sensitivity.scenarios import check_count
from ceitr_core.settings import AUTO, FILE_SETTINGS, NO_TABLE, Settings

FORMAT_VERSION = 5
SUFFIX = ".ceitr"
_MEGABYTES_BESIDE_DATA = 1
_BESIDE_THE_DATA = ("costs", "join", "catalog")


@dataclass(frozen=True)
class Project:
    """Settings and roles, and what else a meeting needs. A settings.json opens as a project with nothing else.

    Attributes:
        files: Unless `with_data`, only their names and how to read them.
        fingerprint: Of the data, to tell whether those opened with it are the same; empty if that is not known.
        report: The choices that shape the report, as plain values.
    """

    settings: Settings
    roles: Roles
    files: DataFiles
    with_data: bool = False
    fingerprint: str = ""
    scenarios: Mapping[str, Settings] = field(default_factory=dict)
    report: Mapping[str, Any] = field(default_factory=dict)

    def files_for(self, data: Source | None, options: Mapping[str, Any]) -> DataFiles:
        """The project's own files or else `data`, with the `options` for files laid over the project's."""
        if data is None and not self.with_data:
            said = f"The project was saved without its data. Give '{self.files.name}' as well."
            raise InputError(said + self.other_files(options))
        files = self.files if data is None else DataFiles(data, **self.files.reading)  # type: ignore[arg-type]
        return replace(files, **options)

    def found_beside(self, folder: Path) -> "Project":
        """A target or a saved rule may be only named. One that has moved is looked for in the `folder`."""
        named = {name: file for name in FILE_SETTINGS if isinstance(file := getattr(self.settings, name), str)}
        beside = {name: folder / Path(file).name for name, file in named.items() if not paths_of(file)}
        found: Any = {name: file for name, file in beside.items() if paths_of(file)}
        return replace(self, settings=replace(self.settings, **found))

    def other_files(self, given: Mapping[str, Any]) -> str:
        """A sentence on the files beside the data that the project used, and that are not among the `given` options."""
        named = self.files.as_options()
        lacking = [
            f"{quoted(named[role] if role == 'join' else [named[role]])} (--{role})"
            for role in _BESIDE_THE_DATA
            if named.get(role) and not given.get(role)
        ]
        return f" The project also needs {listed(lacking)}." if lacking else ""

    def opened(self, files: DataFiles, amend: Callable[["Project"], "Project"]) -> tuple["Project", Cohort, str]:
        """The project as `amend` changes it, its cohort, and any warning. A swap of the arms moves no price."""
        amended = amend(self)
        cohort = amended._read(files)
        project = amend(self.for_arms_of(cohort))
        if project.roles == amended.roles:
            return project, cohort, ""
        return project, project._read(files), "" if project.roles.stated_chances else CHANCE_LAPSED

    def _read(self, files: DataFiles) -> Cohort:
        """The files, by the project's roles."""
        try:
            return read_cohort(files, self.roles, self.settings)
        except InputError as error:
            if lacking := self.other_files(files.as_options()):
                raise InputError(f"{lacking.strip()} Without it: {error}") from None
            raise

    def for_arms_of(self, cohort: Cohort) -> "Project":
        """If the cohort has the project's arms the other way round, each price and probability stays with its arm."""
        arms = arms_under(self.roles, cohort.roles.treatment, cohort.arm_labels), cohort.arm_labels
        scenarios = {name: prices_kept(each, *arms) for name, each in self.scenarios.items()}
        return replace(
            self, settings=prices_kept(self.settings, *arms), roles=chances_kept(self.roles, *arms), scenarios=scenarios
        )

    def as_scenario(self) -> Settings:
        """Its settings with its own life table, or none, whatever the analysis that they are compared with has."""
        settings, table = self.settings, self.roles.life_table
        if settings.life_table or not settings.extrapolate:
            return settings
        return replace(settings, life_table=table or (AUTO if settings.reference_case else NO_TABLE))

    def difference(self, cohort: Cohort) -> str:
        """What to tell the user if these are other data; otherwise empty."""
        if not self.fingerprint or cohort.has_fingerprint(self.fingerprint):
            return ""
        return f"These data differ from those of the project ('{self.files.name}'), so results will too."


def write_project(project: Project) -> bytes:
    files = project.files.in_memory() if project.with_data else project.files
    content = envelope("project", FORMAT_VERSION) | packed(project.settings, project.roles)
    content |= {
        "scenarios": [{"name": name, "settings": as_stated(each)} for name, each in project.scenarios.items()],
        "report": dict(project.report),
        "data": {"name": files.name, "sha256": project.fingerprint, "reading": files.reading},
    }
    content["data"]["beside"] = {role: name for role in _BESIDE_THE_DATA if (name := files.as_options().get(role))}
    if project.with_data:
        held = {name: as_upload(file) for name in FILE_SETTINGS if (file := getattr(project.settings, name))}
        check_size(files, *held.values())
        single = {role: _encoded(getattr(files, role)) for role in ("data", "costs", "catalog")}
        content["files"] = {**single, "join": [_encoded(file) for file in files.join]}
        content["files"] |= {name: _encoded(file) for name, file in held.items()}
    return json.dumps(content | {"sha256": checksum(content)}, indent=1).encode()


def check_size(files: DataFiles, *others: object) -> None:
    """Refuse files that would make a project too large to open. Base64 takes four bytes for three."""
    held = [file for file in (files.data, files.costs, files.catalog, *files.join, *others) if isinstance(file, Upload)]
    if sum(len(file.content) for file in held) * 4 / 3 > (limits.MAX_MEGABYTES - _MEGABYTES_BESIDE_DATA) * 2**20:
        raise InputError(
            f"With its data, the project would pass the limit of {limits.MAX_MEGABYTES} MB. Save it without them."
        )


def read_project(source: str | Path | Upload) -> Project:
    """A project.ceitr or a settings.json."""
    upload = open_file(source)
    if b'"ceitr-settings"' in upload.content[:100]:
        return Project(*read_settings(upload), DataFiles(""))
    content, name = read_stored(upload, "project", FORMAT_VERSION)
    with understood(name, "project"):
        scenarios = {str(each["name"]): Settings(**each["settings"]) for each in content["scenarios"]}
        check_count(scenarios)
        data, stored = content["data"], content.get("files")
        reading: Any = {option: str(value) for option, value in data["reading"].items() if option in READING_OPTIONS}
        settings, roles = unpacked(content)
        beside = data["beside"]
        named: Any = {role: str(beside[role]) for role in ("costs", "catalog") if role in beside}
        files = DataFiles(str(data["name"]), join=tuple(map(str, beside["join"])), **named, **reading)
        if stored:
            single: Any = {role: stored[role] and _decoded(stored[role]) for role in ("data", "costs", "catalog")}
            files = replace(files, **single, join=tuple(map(_decoded, stored["join"])))
            held: Any = {name: _decoded(stored[name]) for name in FILE_SETTINGS if name in stored}
            settings = replace(settings, **held)
        return Project(settings, roles, files, bool(stored), str(data["sha256"]), scenarios, content["report"])


def _encoded(file: Any) -> dict[str, str] | None:
    return file and {"name": file.name, "sheet": file.sheet, "base64": base64.b64encode(file.content).decode()}


def _decoded(stored: Mapping[str, str]) -> Upload:
    return Upload(str(stored["name"]), base64.b64decode(stored["base64"], validate=True), stored.get("sheet"))
