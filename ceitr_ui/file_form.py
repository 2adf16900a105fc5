"""Choosing the files, and how to read them."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from ceitr_core.cohort.templates import TEMPLATES
from ceitr_core.files.data_files import DataFiles
from ceitr_ui import widgets
from ceitr_ui.downloads import download
from ceitr_ui.loading import Loaded, load
from ceitr_ui.projects import open_upload
from ceitr_ui.samples import SAMPLES
from ceitr_ui.session import Source, session
from ceitr_ui.side_files import upload_side_file
from ceitr_ui.successor import afresh, begin_with, draft, in_place_of, offer
from ceitr_ui.text import LABELS, plain

_AUTOMATIC = "Automatic"
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "mac_roman")
_TEMPLATE_NAMES = {
    "long": "A row per interval",
    "wide": "A column per period",
    "billing": "Billing records",
    "visits": "A row per visit",
    "totals": "Totals only",
    "patients": "Two files: patients",
    "costs": "Two files: costs",
}


def read_with(**changes: Any) -> None:
    state = session()
    source = replace(state.source, **changes)
    # Another sheet is other data, but the answers that were given about the likeliest sheet hold for it.
    if "sheet" in changes and changes["sheet"] != load(state).sheet and not state.waiting:
        offer(in_place_of(state, source) or afresh(source))
    else:
        offer(replace(draft(), source=source))


def choose_file() -> None:
    left, right = st.columns([3, 2], gap="medium")
    with left:
        widgets.upload(
            "Upload a patient-level file",
            open_upload,
            help=(
                "CSV, Excel, Stata, SAS, SPSS, R, Parquet, a project or saved settings. It is held in memory, "
                "and sent nowhere else."
            ),
        )
    with right:
        widgets.one_of(
            "Or use a sample",
            session().source.synthetic,
            lambda title: begin_with(Source.sample(title)) if title else None,
            list(SAMPLES),
            placeholder="Choose a sample",
        )


def reading_options(loaded: Loaded) -> None:
    source = session().source
    for column, name, label in zip(
        st.columns(2), ("costs", "catalog"), ("Cost file", "SAS catalogue of value labels"), strict=True
    ):
        with column:
            if (file := getattr(source, name)) is None or not file.content:
                widgets.upload(label, lambda file, name=name: read_with(**{name: file}))  # type: ignore[misc]
            else:
                st.markdown(f"{label}: {plain(file.name)}")
                lapsing = ("costs", "costs_sheet") if name == "costs" else (name,)
                widgets.button("Remove", partial(read_with, **dict.fromkeys(lapsing)), name=f"remove {name}")
    _joined_files(source)
    offered = {"encoding": _CODE_PAGES, "decimal": ("point", "comma")}
    main_and_costs = [*loaded.tables[:1], *loaded.tables[1 + len(source.join) :], None, None]
    for name, table in zip(("sheet", "costs_sheet"), main_and_costs, strict=False):
        offered[name] = table.sheets if table else (getattr(source, name),) * bool(getattr(source, name))
    offered = {name: choices for name, choices in offered.items() if choices}
    for column, (name, choices) in zip(st.columns(len(offered)), offered.items(), strict=True):
        with column:
            widgets.one_of(
                LABELS[name],
                getattr(source, name) or _AUTOMATIC,
                lambda value, name=name: read_with(**{name: None if value == _AUTOMATIC else value}),  # type: ignore[misc]
                [_AUTOMATIC, *choices],
            )


def _joined_files(source: Source) -> None:
    def join(files: DataFiles) -> None:
        files.read(files.join[0], "join")
        place = next((k for k, file in enumerate(source.join) if not getattr(file, "content", True)), len(source.join))
        read_with(join=(*source.join[:place], *files.join, *source.join[place + 1 :]))

    meaning = "More columns, with a row per patient. It is matched on the id, whatever that is called there."
    upload_side_file("join", LABELS["join"], meaning, join)
    for index, file in enumerate(source.join):
        if not getattr(file, "content", True):
            continue
        others = source.join[:index] + source.join[index + 1 :]
        widgets.removable(f"Joined: {getattr(file, 'name', '')}", f"joined {index}", partial(read_with, join=others))


def templates() -> None:
    st.caption("Each holds two made-up patients. Your own file needs neither these names nor this order.")
    with st.container(horizontal=True):
        for name, label in _TEMPLATE_NAMES.items():
            download(label, partial(TEMPLATES.__getitem__, name), f"ceitr_template_{name}.csv")
