"""What one browser tab has chosen. It is kept apart from the widgets, whose state is lost with their page."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ceitr_core.api.analysis import Analysis
from ceitr_core.by_name import ByName
from ceitr_core.cache import Cache
from ceitr_core.cohort.cohort import Cohort
from ceitr_core.columns.roles import ALL_COLUMNS, Roles
from ceitr_core.detect.defaults import with_defaults
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.files.reading import Upload, open_file
from ceitr_core.locations import APP_FOLDER
from ceitr_core.saved.project_file import Project
from ceitr_core.setting_kinds import is_stated
from ceitr_core.settings import Settings, Stage, inputs_of
from ceitr_ui.samples import COLUMN_LABELS, PAPER, ROLES, SAMPLES


@dataclass(frozen=True)
class Source(DataFiles):
    """`synthetic` is the title of a sample or a simulated cohort."""

    synthetic: str | None = None

    @classmethod
    def sample(cls, title: str) -> "Source":
        return cls(open_file(APP_FOLDER / "sample_data" / SAMPLES[title]), synthetic=title)

    @property
    def title(self) -> str:
        return self.synthetic or self.name

    @property
    def awaited(self) -> list[str]:
        """The names of a project's files that are yet to be uploaded. They stand here with no content."""
        files = (self.data, self.costs, *self.join, self.catalog)
        return list(dict.fromkeys(file.name for file in files if isinstance(file, Upload) and not file.content))

    @property
    def roles(self) -> Roles:
        """What a sample needs said, so that it opens with no question."""
        return Roles(confirm_baseline=(ALL_COLUMNS,), **ROLES.get(self.synthetic, {})) if self.synthetic else Roles()

    @property
    def offered(self) -> dict[str, Any]:
        """A sample's labels. Data with a known truth are not discounted, so that they can be set beside it."""
        offered: dict[str, Any] = {}
        if self.synthetic in SAMPLES and isinstance(self.data, Upload):
            header = self.data.content.partition(b"\n")[0].decode().strip().split(",")
            offered["label"] = {name: label for name, label in COLUMN_LABELS.items() if name in header}
        if self.synthetic and (self.synthetic == PAPER or self.synthetic not in SAMPLES):
            offered |= {"discount_cost": 0.0, "discount_effect": 0.0}
        return offered


@dataclass(frozen=True)
class Arrival:
    """Attributes:
    kind: "more" files for the same data; other data that begin "afresh", or with the set-up "kept"; or a "project".
    forgets: The settings that it does not take over from the loaded work.
    same_patients: If the set-up is kept, whether the file is a copy of the last, and not another study's.
    """

    kind: Literal["more", "afresh", "kept", "project"] = "more"
    forgets: tuple[str, ...] = ()
    same_patients: bool = True


@dataclass
class Session:
    """Attributes:
    roles, stated: Only those that the user set. The other roles are guessed, and `settings` fills in the rest.
    choices: The pages' own controls, which lapse with the roles.
    report: The choices that shape the report.
    pinned: The scenarios to compare, by name.
    confirmed: Whether the user has seen how an upload was read. Results wait for it.
    from_project: Whether the settings came from a project, and so are all about its study.
    cohort: The last that loaded.
    written: What the criteria were last written from, and for: they stay so until anything but a WTP or price changes.
    latest: The last analysis shown, whose working models the next may reuse.
    dropped: What has been taken out of the set-up, because it no longer fits the data.
    kept_from: The file whose set-up this one took over, until the user has confirmed it.
    context: What produced the results on the page.

    successor: Other files, being opened on the Data page. They replace this work only once they have loaded.
    arrival: In a successor, how it is to replace that work.
    waiting: In a successor, the project that it is to become.

    earlier: The work that other data replaced, the latest first, to go back to.
    page, visit: The page that is showing, and what lasts only while it does.
    controls: What each widget does. These may hold patients' data, so Streamlit is not given them.
    expired: Whether the tab had data of its own, which have since been freed.
    """

    source: Source
    roles: Roles = field(default_factory=Roles)
    stated: Settings = field(default_factory=Settings)
    choices: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    pinned: dict[str, Settings] = field(default_factory=dict)
    confirmed: bool = True
    from_project: bool = False
    cohort: Cohort | None = None
    written: tuple[Hashable, float, ByName] | None = None
    latest: Analysis | None = None
    caches: dict[str, Cache] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    kept_from: str = ""
    context: str = ""

    successor: "Session | None" = None
    arrival: Arrival = field(default_factory=Arrival)
    waiting: Project | None = None

    earlier: tuple["Session", ...] = ()
    page: str = ""
    visit: dict[str, Any] = field(default_factory=dict)
    controls: dict[str, Any] = field(default_factory=dict)
    expired: bool = False
    _derived: tuple[Settings, Cohort | None, Settings] | None = field(default=None, init=False)

    @classmethod
    def of(cls, source: Source) -> "Session":
        return cls(source, source.roles, confirmed=source.synthetic is not None)

    @property
    def offered(self) -> dict[str, Any]:
        """A sample's own labels and rates, which yield to the user's. A project has said all that it wants."""
        return {} if self.from_project else self.source.offered

    @property
    def settings(self) -> Settings:
        """What the user stated, and the rest as the data and the reference case imply it."""
        stated, cohort, known = self.stated, self.cohort, self._derived
        if known and known[0] is stated and known[1] is cohort:  # every control asks, and the defaults read the data
            return known[2]
        open_to = () if stated.reference_case else (name for name in self.offered if name != "label")
        offered = {name: self.offered[name] for name in open_to if not is_stated(getattr(stated, name))}
        settings = replace(stated, **offered, label=self.offered.get("label", {}) | dict(stated.label))
        settings = with_defaults(settings, cohort) if cohort else settings
        if cohort and settings.written_for is None and self.written and self.written[0] == _evidence(cohort, settings):
            settings = replace(settings, written_for=self.written[1], written_at=self.written[2])
        self._derived = stated, cohort, settings
        return settings

    def hold_criteria(self, cohort: Cohort, wtp: float, prices: ByName) -> None:
        """Keep them as they were written for this willingness to pay and these prices."""
        if self.settings.written_for is None:
            self.written, self._derived = (_evidence(cohort, self.settings), wtp, prices), None

    def copy(self) -> "Session":
        own: Any = {name: dict(getattr(self, name)) for name in ("choices", "report", "pinned", "caches")}
        return replace(self, successor=self.successor and self.successor.copy(), visit={}, controls={}, **own)

    def take_roles(self, roles: Roles) -> None:
        """Replace all the user's roles, and the pages' choices that rest on them. The settings stay."""
        self.roles = roles
        self.choices = {name: value for name, value in self.choices.items() if name.startswith("simulation")}

    def guess_again(self) -> None:
        """Unit costs and a value set were supplied, not guessed, so they stay."""
        supplied = {name: getattr(self.roles, name) for name in LOOKUPS}
        self.take_roles(replace(self.source.roles, **supplied))
        self.confirmed = False

    def set(self, **settings: Any) -> None:
        self.stated = replace(self.stated, **settings)

    def unset(self, *names: str) -> None:
        self.set(**{name: getattr(Settings, name) for name in names})

    def last(self, name: str) -> Cache:
        """A store for the latest result of one kind."""
        return self.caches.setdefault(name, Cache(1))


def _evidence(cohort: Cohort, settings: Settings) -> Hashable:
    stages = Stage.PARTITION, Stage.SCORES, Stage.TAIL, Stage.RULES
    return cohort.key, settings.currency, *(inputs_of(stage, settings) for stage in stages)


def tab_id() -> str:
    context = get_script_run_ctx()
    return context.session_id if context else ""


ON_SUCCESSOR = ContextVar("on_successor", default=False)
"""Whether controls belong to any files that are being opened. Those of the Data page do, but not its sidebar's."""

_HELD: ContextVar[Session | None] = ContextVar("held", default=None)


@contextmanager
def working_on(work: Session, successor: bool = False) -> Iterator[None]:
    """Streamlit ends an outdated run when that next reads its state. Within this, `session` ends no change halfway."""
    held, before = _HELD.set(work), ON_SUCCESSOR.set(successor)
    try:
        yield
    finally:
        _HELD.reset(held)
        ON_SUCCESSOR.reset(before)


def session() -> Session:
    """What the present control shows and changes."""
    work = loaded_work()
    return work.successor if work.successor and ON_SUCCESSOR.get() else work


def loaded_work() -> Session:
    if held := _HELD.get():
        return held
    if "session" not in st.session_state:
        st.session_state["session"] = Session.of(Source.sample(next(iter(SAMPLES))))
    return st.session_state["session"]
