"""Small writers for the parts of R's and old Excel's formats that no installed library writes."""

import struct

import numpy as np

from ceitr_core.files.reading import Upload, read_table

NA = object()
_NULL = struct.pack(">i", 254)


def read(name, content, **options):
    return read_table(Upload(name, content.encode() if isinstance(content, str) else content), **options)


def texts(table, column):
    codes, distinct = table.text(column)
    return [distinct[code] if code >= 0 else None for code in codes]


def notices(table):
    return {notice.code: notice.message for notice in table.notices}


def _ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _string(text):
    if text is NA:
        return _ints(9, -1)
    if isinstance(text, bytes):  # with no mark of its encoding
        return _ints(9, len(text)) + text
    return _ints(9 | 8 << 12, len(text.encode())) + text.encode()


def _symbol(name):
    return _ints(1) + _string(name)


def _pairs(items):
    return b"".join(_ints(0x402) + _symbol(name) + value for name, value in items.items()) + _NULL


def _vector(kind, cells, attributes):
    """In an attribute's name, `class_` stands for class. Plain values become vectors."""
    stored = {name.rstrip("_"): _stored(value) for name, value in attributes.items()}
    flags = kind | 0x100 * ("class" in stored) | 0x200 * bool(stored)
    return _ints(flags, len(cells)) + b"".join(cells) + (_pairs(stored) if stored else b"")


def _stored(value):
    if isinstance(value, bytes):
        return value
    values = value if isinstance(value, list) else [value]
    return r_text(values) if isinstance(values[0], str) else r_real(values)


def r_real(values, **attributes):
    """A value that is bytes gives the double's own bits."""
    na = bytes.fromhex("7ff00000000007a2")
    cells = [na if v is NA else v if isinstance(v, bytes) else struct.pack(">d", v) for v in values]
    return _vector(14, cells, attributes)


def r_int(values, **attributes):
    return _vector(13, [_ints(-(2**31) if value is NA else value) for value in values], attributes)


def r_text(values, **attributes):
    return _vector(16, [_string(value) for value in values], attributes)


def r_list(values, **attributes):
    return _vector(19, values, attributes)


def _compact(name, kind, state):
    about = b"".join(_ints(2) + part for part in (_symbol(name), _symbol("base"), r_int([kind]))) + _NULL
    return _ints(238) + about + state + _NULL


def r_sequence(length, start=1, step=1):
    return _compact("compact_intseq", 13, r_real([length, start, step]))


def r_as_character(numbers):
    return _compact("deferred_string", 16, _ints(2) + numbers + r_int([0]))


def r_frame(rows, **columns):
    attributes = {"names": list(columns), "class": "data.frame", "row.names": r_int([NA, -rows])}
    return r_list(list(columns.values()), **attributes)


def rds(value):
    return b"X\n" + _ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + value


def rda(**objects):
    return b"RDX3\n" + rds(_pairs(objects))


def _record(kind, body=b""):
    return struct.pack("<HH", kind, len(body)) + body


def xls(sheets, stated_size=(1, 1), shared="", formats=()):
    """A workbook with, for each sheet, the text or number at each (row, column). `shared` is stored only once.

    A pair is a style and a run of whole numbers. Styles count from 0, with one for each of the `formats`.
    """

    def start(part):
        return _record(0x809, struct.pack("<HH12x", 0x600, part))

    def cell(row, column, value):
        if isinstance(value, tuple):
            style, numbers = value
            run = b"".join(struct.pack("<HI", style, number << 2 | 2) for number in numbers)
            return _record(0xBD, struct.pack("<HH", row, column) + run + struct.pack("<H", column + len(numbers) - 1))
        if value == shared:
            return _record(0xFD, struct.pack("<3HI", row, column, 0, 0))
        if isinstance(value, str):
            return _record(0x204, struct.pack("<4HB", row, column, 0, len(value), 0) + value.encode())
        return _record(0x203, struct.pack("<3Hd", row, column, 0, value))

    size = _record(0x200, struct.pack("<IIHH2x", 0, stated_size[0], 0, stated_size[1]))
    bodies = [
        start(0x10) + size + b"".join(cell(*place, value) for place, value in cells.items()) + _record(0x0A)
        for cells in sheets
    ]
    stream = start(5) + _record(0xFC, struct.pack("<IIHx", 1, 1, len(shared)) + shared[:8000].encode())
    for at in range(8000, len(shared), 8000):
        stream += _record(0x3C, b"\0" + shared[at : at + 8000].encode())
    for number, code in enumerate(formats, 164):
        stream += _record(0x41E, struct.pack("<HHB", number, len(code), 1) + code.encode("utf-16-le"))
        stream += _record(0xE0, struct.pack("<2xH16x", number))
    at = len(stream) + 16 * len(sheets) + 4
    for number, body in enumerate(bodies):
        stream += _record(0x85, struct.pack("<I2xBx", at, 4) + b"S%03d" % number)
        at += len(body)
    return _compound_file(stream + _record(0x0A) + b"".join(bodies))


def _compound_file(stream):
    """Sectors 0 to 7 are the table of sectors, 8 the directory, 9 the table of small blocks; the stream follows."""
    end, free = 0xFFFFFFFE, 0xFFFFFFFF

    def table(numbers, length=128):
        return np.array([*numbers, *[free] * (length - len(numbers))], "<u4").tobytes()

    def entry(name, kind, child, first, size):
        title = name.encode("utf-16-le")
        return struct.pack("<64sHBB3I36xIQ", title, len(title) + 2, kind, 1, free, free, child, first, size)

    stream += bytes(-len(stream) % 512)
    following = table([*[0xFFFFFFFD] * 8, end, end, *range(11, 10 + len(stream) // 512), end], 8 * 128)
    if len(stream) < 4096:
        entries = entry("Root Entry", 5, 1, 10, len(stream)) + entry("Workbook", 2, free, 0, len(stream))
        small = table([*range(1, len(stream) // 64), end])
    else:
        entries = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 10, len(stream))
        small = table([])
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x8I", 0x3E, 3, 0xFFFE, 9, 6, 8, 8, 0, 4096, 9, 1, end, 0
    )
    return header + table(range(8), 109) + following + entries.ljust(512, b"\0") + small + stream
