"""The folder of `ceitr analyze --out`: it holds one run, and nothing that the run read is lost from it."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

from ceitr_core.common import Notice
from ceitr_core.files.reading import Upload
from ceitr_core.reporting.output_files import (
    BASIC_FILES,
    PROJECT_FILE,
    REPORT_FILES,
    WORD_FILE,
    earlier_project,
    earlier_word,
    settings_file,
)
from ceitr_core.results.findings import Findings
from ceitr_core.saved.project_file import read_project
from ceitr_core.saved.settings_file import SETTINGS_FILE, read_settings
from ceitr_core.saved.writing import check_targets, same_file, write_files


class ResultsFolder:
    """Making one refuses any clash with the `inputs`. A run may `start_from` the folder's own settings.json."""

    def __init__(self, path: Path, inputs: Sequence[Path], start_from: Sequence[Path], saves_project: bool) -> None:
        own = [file for file in start_from if same_file(file, path / SETTINGS_FILE)]
        names = [*BASIC_FILES, *REPORT_FILES, WORD_FILE, *[PROJECT_FILE] * saves_project]
        check_targets(path, names, [*inputs, *(file for file in start_from if file not in own)])
        self.path, self.is_rerun = path, bool(own)

    def write(self, files: dict[str, bytes], findings: Findings, word: bool) -> list[Notice]:
        """Replace the earlier run, and say what of it remains. With `word`, make room for a document that follows."""
        files, outdated, said = dict(files), list(REPORT_FILES), []
        if self.is_rerun:
            outdated.remove(SETTINGS_FILE)
            said.append(self._keep_settings(files, findings))
        copy, of_word, kept = earlier_word(self.path, word)
        write_files(self.path, files | copy, [*outdated, *of_word])
        said.append(kept)
        if PROJECT_FILE not in files:
            said.append(earlier_project(self.path))
        return [Notice("earlier_file", message) for message in said if message]

    def _keep_settings(self, files: dict[str, bytes], findings: Findings) -> str:
        """The settings that were read stay as they are, under another name if this run saves different ones."""
        own = self.path / SETTINGS_FILE
        read, used = read_project(own), settings_file(findings)
        if (read.settings, read.roles) == read_settings(Upload(SETTINGS_FILE, used)):
            files.pop(SETTINGS_FILE, None)
            return ""
        if SETTINGS_FILE not in files:
            return f"'{own}' was left as it is, so it lacks what this run added to it."
        name = next(name for number in count(1) if not (self.path / (name := f"settings-{number}.json")).exists())
        files[name] = own.read_bytes()
        return f"'{own}' now holds this run's settings. Those that it held before are kept as '{name}'."
