"""Parquet files."""

import io
from typing import Any

import pyarrow.compute
import pyarrow.parquet

from ceitr_core.files import limits
from ceitr_core.files.frames import index_as_columns, with_plain_types
from ceitr_core.files.request import Request, columns_not_read
from ceitr_core.files.table import Table

_LABEL_KEYS = (b"label", b"description", b"comment")


def read_parquet(request: Request) -> Table:
    file = pyarrow.parquet.ParquetFile(io.BytesIO(request.content))
    nested = [field.name for field in file.schema_arrow if _is_nested(field)]
    plain = [field for field in file.schema_arrow if field.name not in nested]
    _check_size(file, [field.name for field in plain], request)
    # Without threads: each reserves memory of its own, and one that cannot start ends the process.
    stored = file.read([field.name for field in plain] if nested else None, use_threads=False)
    frame = index_as_columns(stored.to_pandas(use_threads=False))
    labels = {}
    for field in plain:
        texts = [field.metadata[key] for key in _LABEL_KEYS if key in (field.metadata or {})]
        if texts:
            labels[field.name] = texts[0].decode(errors="replace")
    notices = columns_not_read(request.name, nested)
    return with_plain_types(Table(frame, request.name, request.decimal, labels=labels, notices=notices))


def _is_nested(field: Any) -> bool:
    return bool(getattr(field.type, "storage_type", field.type).num_fields)


def _check_size(file: Any, wanted: list[str], request: Request) -> None:
    """A value that repeats is stored once, so the stored size says little about the memory needed."""
    meta = file.metadata
    groups = [meta.row_group(group) for group in range(meta.num_row_groups)]
    rows = max(meta.num_rows, sum(group.num_rows for group in groups))
    limits.check_cells(rows, meta.num_columns, request.name)
    limits.check_bytes(sum(group.total_byte_size for group in groups), request.file_name, unpacked=True)
    values = text_bytes = 0
    for place in range(meta.num_columns):
        column, chunks = meta.schema.column(place), [group.column(place) for group in groups]
        values += sum(chunk.num_values for chunk in chunks)  # a list has many values in one cell
        limits.check_values(values, request.name)
        if column.path not in wanted:
            continue
        if column.physical_type == "FIXED_LEN_BYTE_ARRAY" and column.length > 32:  # too wide to be a number
            text_bytes += rows * column.length
        elif column.physical_type == "BYTE_ARRAY":
            encodings = {encoding for chunk in chunks for encoding in chunk.encodings}
            text_bytes = _add_text_bytes(text_bytes, column.path, encodings, request)
        limits.check_bytes(text_bytes, request.file_name, unpacked=True)


def _add_text_bytes(total: int, column: str, encodings: set[str], request: Request) -> int:
    """Add the length of a column's text to `total`, without ever holding all of it."""
    # Text stored as changes from the row before cannot be read as a dictionary, so it is read a little at a time.
    as_changes = any(encoding.startswith("DELTA") for encoding in encodings)
    file = pyarrow.parquet.ParquetFile(io.BytesIO(request.content), read_dictionary=None if as_changes else [column])
    for batch in file.iter_batches(256 if as_changes else 2**20, columns=[column], use_threads=False):
        cells = getattr(batch.column(0), "storage", batch.column(0))
        if pyarrow.types.is_dictionary(cells.type):
            lengths = pyarrow.compute.binary_length(cells.dictionary).take(cells.indices)
            total += pyarrow.compute.sum(lengths).as_py() or 0
        else:
            total += cells.nbytes
        limits.check_bytes(total, request.file_name, unpacked=True)
    return total
