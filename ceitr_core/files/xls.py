"""A survey of each sheet in an Excel 97–2003 workbook.

The file is a small file system ([MS-CFB]), in which one stream holds the workbook as a run of records ([MS-XLS]).
"""

import struct
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ceitr_core.common import Array, InputError
from ceitr_core.files import limits
from ceitr_core.files.cells import currency_of_format
from ceitr_core.files.worksheet_survey import Merged, Survey

_BLOCK = 64  # bytes in the smallest unit of storage
_SMALL_STREAM = 4096  # a shorter stream is kept in blocks, inside the root's stream
_NO_SECTOR = 0xFFFFFFFA  # and above

_START, _END, _SHEET, _PASSWORD, _DIMENSIONS, _MERGED = 0x809, 0x0A, 0x85, 0x2F, 0x200, 0xE5
_SHARED_TEXTS, _CONTINUED, _FORMAT, _STYLE = 0xFC, 0x3C, 0x41E, 0xE0
_FORMULA, _FLAG_OR_ERROR, _RUN_OF_NUMBERS, _SHARED_TEXT = 0x06, 0x205, 0xBD, 0xFD
_NUMBERS, _TEXTS = {0x203, 0x27E, _RUN_OF_NUMBERS}, {0x204, 0xD6, _SHARED_TEXT}
_CELLS = {_FORMULA, _FLAG_OR_ERROR, *_NUMBERS, *_TEXTS}
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


def survey_xls(content: bytes, name: str) -> tuple[list[Survey], bytes]:
    """The sheets in the workbook's order, and a copy of the file that is safe to load.

    Each sheet states its size, counting cells that have only a format, and calamine reserves memory for all of
    that. The copy states a size of nothing.
    """
    blocks = np.frombuffer(bytearray(content) + bytes(-len(content) % 4096), np.uint8).reshape(-1, _BLOCK)
    places = _workbook_blocks(blocks, name)
    stream = bytearray(blocks[places].data)
    starts, text_parts, continues_text = [], [], False
    for kind, at, length in _records(stream, 0):
        if kind == _PASSWORD:
            raise _locked(name)
        continues_text = kind == _SHARED_TEXTS or (continues_text and kind == _CONTINUED)
        if continues_text:
            text_parts.append(bytes(stream[at : at + length]))
        if kind == _SHEET:
            starts.append(struct.unpack_from("<I", stream, at)[0])
    surveys, filled, text_lengths = [], 0, _text_lengths(text_parts)
    signs = _currency_styles(stream)
    for start in starts:
        surveys.append(_survey_sheet(stream, start, text_lengths, signs))
        filled += surveys[-1].filled
        limits.check_values(filled, name, limits.MAX_XLS_CELLS)
    blocks[places] = np.frombuffer(stream, np.uint8).reshape(-1, _BLOCK)
    return surveys, blocks.tobytes()


def _locked(name: str) -> InputError:
    return InputError(f"{name} is protected by a password. Save a copy without one.")


def _records(stream: bytearray, at: int) -> Iterator[tuple[int, int, int]]:
    """The kind, place and length of each record, up to the end of a sheet. A chart within it has its own end."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        depth += (kind == _START) - (kind == _END)
        if depth == 0:
            return
        yield kind, at + 4, length
        at += 4 + length


def _text_lengths(parts: list[bytes]) -> list[int]:
    """The length of each text that cells share. One may run on from a record into the next."""
    stored, ends = b"".join(parts), list(accumulate(map(len, parts)))
    lengths, at = [], 8
    while at + 3 <= len(stored):
        letters, flags = struct.unpack_from("<HB", stored, at)
        lengths.append(letters)
        at, formatting = at + 3, 0
        for flag, size, bytes_each in ((8, 2, 4), (4, 4, 1)):  # fonts, then phonetics, follow the letters
            if flags & flag:
                formatting += bytes_each * int.from_bytes(stored[at : at + size], "little")
                at += size
        for part in range(bisect_left(ends, at), len(ends)):
            width = 1 + (flags & 1)
            here = min(letters, (ends[part] - at) // width)
            at, letters = at + here * width, letters - here
            if letters == 0 or ends[part] == len(stored):
                break
            at, flags = ends[part] + 1, stored[ends[part]]  # each record says anew how wide the letters are
        at += formatting
    return lengths


def _currency_styles(stream: bytearray) -> dict[int, str]:
    """The sign of each style that has one."""
    if stream[4:6] != b"\x00\x06":  # before Excel 97, formats were stored in another way
        return {}
    signs, formats = {}, []
    for kind, at, length in _records(stream, 0):
        if kind == _FORMAT and length > 5:
            number, is_wide = struct.unpack_from("<H2xB", stream, at)
            code = stream[at + 5 : at + length].decode("utf-16-le" if is_wide & 1 else "iso-8859-1", errors="replace")
            signs[number] = currency_of_format(code)
        elif kind == _STYLE:
            formats.append(int.from_bytes(stream[at + 2 : at + 4], "little"))
    return {style: sign for style, number in enumerate(formats) if (sign := signs.get(number))}


def _survey_sheet(stream: bytearray, start: int, text_lengths: list[int], signs: dict[int, str]) -> Survey:
    survey = Survey()
    for kind, at, length in _records(stream, start):
        if kind in _CELLS:
            row, column, style = struct.unpack_from("<3H", stream, at)
            survey.add(row, column)
            if style in signs:
                survey.money[column, signs[style]].append(row)
            if kind == _RUN_OF_NUMBERS:
                count = (length - 6) // 6
                survey.add(row, column + count - 1)
                survey.filled += count - 2
                for place, (style,) in enumerate(struct.iter_unpack("<H4x", stream[at + 10 : at + 4 + 6 * count]), 1):
                    if style in signs:
                        survey.money[column + place, signs[style]].append(row)
            elif kind == _SHARED_TEXT:
                (text,) = struct.unpack_from("<I", stream, at + 6)
                survey.text_bytes += sum(text_lengths[text : text + 1])
            elif kind == _FLAG_OR_ERROR and stream[at + 7]:
                survey.errors[row, column] = _ERRORS.get(stream[at + 6], "#ERROR!")
            elif kind == _FORMULA and stream[at + 6] == 2 and stream[at + 12 : at + 14] == b"\xff\xff":
                survey.errors[row, column] = _ERRORS.get(stream[at + 8], "#ERROR!")
        elif kind == _DIMENSIONS:
            stream[at : at + length] = bytes(len(stream[at : at + length]))
        elif kind == _MERGED:
            survey.merged += [Merged(*ends) for ends in struct.iter_unpack("<4H", stream[at + 2 : at + length])]
    return survey


def _chain(following: Array, first: int) -> Array:
    """The sectors of a stream, each of which names the next."""
    sectors: list[int] = []
    while first < _NO_SECTOR:
        if len(sectors) > len(following):
            raise ValueError("the sectors form a loop")
        sectors.append(first)
        first = int(following[first])
    return np.array(sectors, dtype=np.int64)


def _workbook_blocks(blocks: Array, name: str) -> Array:
    """Which blocks of the file hold the workbook, in order."""
    header = blocks[:8].tobytes()
    per_sector = 2 ** struct.unpack_from("<H", header, 30)[0] // _BLOCK
    if per_sector not in (8, 64):
        raise ValueError("a sector has 512 or 4096 bytes")
    directory_start, _, _, small_table_start, _, more, more_count = struct.unpack_from("<7I", header, 48)

    def blocks_of(sectors: Array) -> Array:
        return ((sectors[:, None].astype(np.int64) + 1) * per_sector + np.arange(per_sector)).ravel()

    def numbers_in(sectors: Array) -> Array:
        return blocks[blocks_of(sectors)].ravel().view("<u4")

    sector_count = len(blocks) // per_sector
    lists = [np.frombuffer(header, "<u4", offset=76)]
    while more < _NO_SECTOR and len(lists) <= min(more_count, sector_count):
        listed = numbers_in(np.array([more]))
        lists.append(listed[:-1])
        more = int(listed[-1])
    table_sectors = np.concatenate(lists)
    following = numbers_in(table_sectors[table_sectors < _NO_SECTOR][:sector_count])[:sector_count]

    directory = blocks[blocks_of(_chain(following, directory_start))].tobytes()
    streams: dict[str, tuple[int, int]] = {}
    for title, first, size in struct.iter_unpack("<64s52xII4x", directory):
        streams.setdefault(title.decode("utf-16-le", errors="replace").partition("\0")[0].lower(), (first, size))
    if "encryptedpackage" in streams:
        raise _locked(name)
    first, size = streams.get("workbook") or streams["book"]
    if size >= _SMALL_STREAM:
        return blocks_of(_chain(following, first))
    root_start, _ = next(iter(streams.values()))
    return blocks_of(_chain(following, root_start))[_chain(numbers_in(_chain(following, small_table_start)), first)]
