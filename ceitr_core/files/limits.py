"""Sizes beyond which input is refused, each checked before the memory is taken."""

from ceitr_core.common import InputError

MAX_MEGABYTES = 200
MAX_CELLS = 120_000_000
MAX_SHEET_CELLS = 30_000_000
MAX_XLS_CELLS = 10_000_000  # in all the sheets together
MAX_SPARSE_CELLS = 5_000_000  # in a sheet that is over 95% empty
MAX_COVARIATES = 500
MAX_PATIENT_INTERVALS = 50_000_000
MAX_INTERVALS = 2_000
MAX_LEVELS = 62  # a split's levels are the bits of one integer
MAX_ARMS = 8
MIN_PER_ARM = 10
MIN_CLUSTERS = 3


def check_bytes(size: int, name: str, unpacked: bool = False) -> None:
    if size > MAX_MEGABYTES * 2**20:
        raise InputError(
            f"'{name}' is larger than the limit of {MAX_MEGABYTES} MB{' once unpacked' if unpacked else ''}. "
            "Remove the columns that the analysis does not need, or sum costs over longer periods."
        )


def check_cells(rows: int, columns: int, name: str, most: int = MAX_CELLS) -> None:
    if rows * columns > most:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns, over the limit of {most:,} cells. "
            "Remove the rows and columns that the analysis does not need."
        )


def check_values(count: int, name: str, most: int = MAX_CELLS) -> None:
    """For cells that do not form one rectangle, as in several sheets."""
    if count > most:
        raise InputError(
            f"{name} is over the limit of {most:,} cells. "
            "Remove the sheets, rows and columns that the analysis does not need, or save the table as CSV."
        )


def check_intervals(patients: int, intervals: int, fix: str) -> None:
    if intervals > MAX_INTERVALS or patients * intervals > MAX_PATIENT_INTERVALS:
        raise InputError(
            f"{patients:,} patients by {intervals:,} intervals is over the limit of {MAX_INTERVALS:,} "
            f"intervals or {MAX_PATIENT_INTERVALS:,} patient-intervals. {fix}"
        )
