"""What one browser tab has chosen. It is kept apart from the widgets, whose state is lost with their page."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from ceitr_core.api.analysis import Analysis
from ceitr_core.cache import Cache
from ceitr_core.columns.roles import ALL_COLUMNS, Roles
from ceitr_core.files.data_files import LOOKUPS, DataFiles
from ceitr_core.files.reading import Upload, open_file
from ceitr_core.locations import APP_FOLDER
from ceitr_core.saved.project_file import Project
from ceitr_core.settings import DECLARED, Settings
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
    def undiscounted(self) -> bool:
        """The paper's scenario and the simulated cohorts are, so that they can be set beside their truth."""
        return self.synthetic is not None and (self.synthetic == PAPER or self.synthetic not in SAMPLES)

    @property
    def labels(self) -> dict[str, str]:
        if self.synthetic not in SAMPLES or not isinstance(self.data, Upload):
            return {}
        header = self.data.content.partition(b"\n")[0].decode().strip().split(",")
        return {name: label for name, label in COLUMN_LABELS.items() if name in header}


@dataclass
class Session:
    """Attributes:
    roles: Only those that the user set; the rest are guessed.
    choices: The pages' own controls, which lapse with the data.
    confirmed: Whether the user has seen how an upload was read. Results wait for it.
    latest: The last analysis shown, whose working models the next may reuse.
    pinned: The scenarios to compare, by name.
    arms: Those last loaded, in order, to tell when they have been swapped. Empty until the data have loaded.
    units: The currency and the effect last loaded, which the willingness to pay is for.
    successor: Other files, being opened on the Data page. They replace this work only once they have loaded.
    on_data_page: Whether that page is showing, so that its controls are the successor's.
    waiting: In a successor, the project that it is to become.
    refusal: Why the last upload could not be read.
    context: What produced the results on the page.
    expired: Whether the tab had data of its own, which have since been freed.
    saves: What each widget does with a new value. These may hold patients' data, so Streamlit is not given them.
    """

    source: Source
    roles: Roles = field(default_factory=Roles)
    settings: Settings = field(default_factory=Settings)
    choices: dict[str, Any] = field(default_factory=dict)
    confirmed: bool = True
    latest: Analysis | None = None
    caches: dict[str, Cache] = field(default_factory=dict)
    pinned: dict[str, Settings] = field(default_factory=dict)
    arms: tuple[str, ...] = ()
    units: tuple[str, str] | None = None
    successor: "Session | None" = None
    on_data_page: bool = False
    waiting: Project | None = None
    refusal: str = ""
    context: str = ""
    expired: bool = False
    saves: dict[str, Callable[[Any], None]] = field(default_factory=dict)

    def copy(self) -> "Session":
        own: dict[str, Any] = {name: dict(getattr(self, name)) for name in ("choices", "caches", "pinned", "saves")}
        return replace(self, successor=self.successor and self.successor.copy(), **own)

    def use(self, source: Source) -> None:
        """Switch to other data, and forget all that belonged to the last."""
        if source.undiscounted or self.source.undiscounted:
            rate = 0.0 if source.undiscounted else Settings.discount_cost
            self.set(discount_cost=rate, discount_effect=rate)
        self.source, self.latest, self.confirmed = source, None, source.synthetic is not None
        self.take_roles(source.roles)
        self.caches = {name: cache for name, cache in self.caches.items() if name == "simulation"}
        self.pinned, self.arms, self.successor, self.waiting, self.expired = {}, (), None, None, False
        lapsed = {name: getattr(Settings, name) for name, declared in DECLARED.items() if declared.of_the_data}
        self.set(**lapsed | {"label": source.labels})

    def take_roles(self, roles: Roles) -> None:
        """Replace all the user's roles, and the pages' choices that rest on them. The settings stay."""
        self.roles = roles
        self.choices = {name: value for name, value in self.choices.items() if name.startswith("simulation")}

    def guess_again(self) -> None:
        """Unit costs, a value set and a life table were supplied, not guessed, so they stay."""
        supplied = {name: getattr(self.roles, name) for name in LOOKUPS}
        self.take_roles(replace(self.source.roles, **supplied))
        self.confirmed = False

    def set(self, **settings: Any) -> None:
        self.settings = replace(self.settings, **settings)

    def last(self, name: str) -> Cache:
        """A store for the latest result of one kind."""
        return self.caches.setdefault(name, Cache(1))


def tab_id() -> str:
    context = get_script_run_ctx()
    return context.session_id if context else ""


def session() -> Session:
    """What the present page shows and changes."""
    work = loaded_work()
    return work.successor if work.successor and work.on_data_page else work


def loaded_work() -> Session:
    if "session" not in st.session_state:
        source = Source.sample(next(iter(SAMPLES)))
        st.session_state["session"] = Session(source, source.roles, settings=Settings(label=source.labels))
    return st.session_state["session"]
