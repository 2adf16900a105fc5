"""Costs from their parts and unit costs, and utilities from EQ-5D answers."""

import math

import pandas as pd
import streamlit as st

from ceitr_core.columns import vocabulary
from ceitr_core.common import counted
from ceitr_core.prepare.eq5d import answer_columns
from ceitr_ui import widgets
from ceitr_ui.loading import Loaded
from ceitr_ui.role_changes import set_roles
from ceitr_ui.session import session
from ceitr_ui.side_files import upload_lookup
from ceitr_ui.text import LABELS


def costing_form(loaded: Loaded) -> None:
    """Folded away unless the file has something for it."""
    roles, columns = loaded.roles, loaded.own_columns
    applies = bool(
        roles.cost_parts or roles.unit_costs or (not loaded.cohort and any(map(vocabulary.counts_resources, columns)))
    )
    with st.expander("Cost categories and unit costs", expanded=applies):
        widgets.some_of(
            LABELS["cost_parts"],
            roles.cost_parts or (),
            lambda names: set_roles(cost_parts=names, cost=None, cost_columns=None),
            columns,
            help="Columns of money, such as GP, hospital and drug costs. Those of one visit are added together.",
        )
        upload_lookup(
            "unit_costs", "Upload unit costs", "Two columns: item and unit_cost. Each item names a column of counts."
        )
        _unit_costs(loaded)


def _unit_costs(loaded: Loaded) -> None:
    """An editable table. It starts with the columns that look like counts, for their prices to be typed in."""
    prices = loaded.roles.unit_costs or tuple(
        (c, math.nan) for c in loaded.own_columns if vocabulary.counts_resources(c)
    )
    table = pd.DataFrame(prices, columns=["item", "unit_cost"]).astype({"item": object, "unit_cost": float})
    settings = {
        "item": st.column_config.TextColumn("Column of counts"),
        "unit_cost": st.column_config.NumberColumn(LABELS["unit_costs"], min_value=0.0),
    }
    with st.form(f"unit costs {hash(repr(prices))}", border=False):
        edited = st.data_editor(table, column_config=settings, num_rows="dynamic", hide_index=True, width=520)
        if st.form_submit_button("Use these unit costs"):
            set_roles(unit_costs=list(edited.dropna().itertuples(index=False, name=None)))
            st.rerun()


def eq5d_form(loaded: Loaded) -> None:
    roles = loaded.roles
    with st.expander("EQ-5D answers", expanded=bool(roles.value_set or answer_columns(loaded.own_columns))):
        if not roles.value_set:
            upload_lookup("value_set", "Upload a value set", "Two columns: state, such as 11213, and utility.")
            st.caption("Value sets are licensed, so none comes with CEITR. Use your country's, for 3L or 5L.")
            return
        states = counted(len(roles.value_set), "state")
        widgets.removable(f"{LABELS['value_set']}: {states}", "value set", _remove_value_set)
        widgets.some_of(
            LABELS["eq5d_columns"],
            roles.eq5d_columns or (),
            lambda names: set_roles(eq5d_columns=names or None),
            loaded.own_columns,
            help="Visit by visit: mobility, self-care, usual activities, pain, anxiety. Or one column of states.",
        )


def _remove_value_set() -> None:
    session().choices.pop("effect kind", None)
    set_roles(value_set=None, eq5d_columns=None, utility=None, utility_columns=None, covariates=None, tailor=None)
