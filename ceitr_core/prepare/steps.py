"""From the files as they came to tables that hold one cost, one effect and one follow-up."""

from collections.abc import Sequence
from dataclasses import replace

from ceitr_core.columns.roles import Roles
from ceitr_core.files.table import Table
from ceitr_core.prepare.adam import from_adam
from ceitr_core.prepare.calendar_follow_up import from_dates
from ceitr_core.prepare.costing import add_up_costs
from ceitr_core.prepare.eq5d import add_utilities
from ceitr_core.prepare.filters_and_joins import check_joins, filter_rows, settle_id
from ceitr_core.prepare.missing_codes import blank_codes, blank_gaps
from ceitr_core.prepare.repeated_ids import ask_about_repeated_ids
from ceitr_core.prepare.row_layouts import (
    ask_for_endpoint,
    ask_for_start_and_stop,
    from_counting_process,
    from_factors,
    from_redcap,
)
from ceitr_core.prepare.tables_and_roles import Sheets
from ceitr_core.prepare.yes_no import from_yes_and_no

_STEPS = (
    *(settle_id, filter_rows, blank_codes, blank_gaps, from_adam, from_redcap, check_joins, from_factors),
    *(add_up_costs, add_utilities, from_dates, from_counting_process, ask_for_endpoint),
    *(ask_for_start_and_stop, ask_about_repeated_ids, from_yes_and_no),
)


def prepare(tables: Sequence[Table], given: Roles) -> tuple[list[Table], Roles]:
    """Filter, join, and add the columns that are worked out from others. The roles then name those columns.

    Preparing the same files with the roles that come back gives the same tables, so they can be saved.
    """
    sheets = Sheets(list(tables), given)
    for step in _STEPS:
        step(sheets)
    main = sheets.tables[0]
    return [replace(main, notices=(*main.notices, *sheets.notices)), *sheets.tables[1:]], sheets.roles
