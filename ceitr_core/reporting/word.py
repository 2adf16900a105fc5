"""The report as a Word document, in Word's own styles, so that it can be edited and given a table of contents."""

import io
import re
from collections import Counter
from collections.abc import Mapping
from copy import copy
from datetime import UTC, datetime
from typing import Any

import docx
import pandas as pd
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from ceitr_core.common import Progress, silent
from ceitr_core.reporting.panels.panel import Panel
from ceitr_core.reporting.pictures import Pictures, pictures
from ceitr_core.reporting.report import Report
from ceitr_core.wording.formats import printable

_PAGE, _MARGIN, _TEXT, _TALLEST = (210, 297), 20, 170, 200  # millimetres, on A4
_TABLE_TEXT = {"Table Text": 8.0, "Small Table Text": 6.5}  # points; a table takes the first that fits
_LETTER = 0.235  # millimetres a point, in the widest font that may stand in for ours
_LANGUAGE = "en-GB"
_WORD_2013 = 15  # the newest layout; with an older one, Word opens the document in Compatibility Mode


def document_and_figures(report: Report, progress: Progress = silent) -> tuple[bytes, Pictures]:
    """The document is made whatever becomes of the figures, and says where to find any that it lacks."""
    names, seen = {}, Counter[str]()
    for panel in (panel for own in (*report.paper.values(), *report.appendix.values()) for panel in own):
        if panel.figure is not None:
            seen[name := panel.name.removeprefix("paper-")] += 1
            names[panel] = name if seen[name] == 1 else f"{name}_{seen[name]}"
    figures = pictures({name: panel.figure for panel, name in names.items()}, progress)
    images = {panel: figures.drawn[name]["png"] for panel, name in names.items() if name in figures.drawn}
    return _Document(images).of(report), figures


def _element(tag: str, **attributes: object) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): str(value) for name, value in attributes.items()})


def _field(paragraph: Any, instruction: str, shown: str) -> None:
    """A value that Word keeps up to date, such as a caption's number."""
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(shown)._r)
    paragraph._p.append(field)


def _hold_minus_signs(document: Any) -> None:
    """A line could end between a minus and a currency sign, which makes a loss read as a gain.

    Such a minus becomes Word's own non-breaking hyphen. Some installations draw Unicode's word joiner as a box.
    """
    for text in document.xpath("//w:t[contains(., '−')]"):
        first, *others = re.split(r"−(?=[^\d\s])", text.text)
        text.text = first
        text.set(qn("xml:space"), "preserve")
        for part in reversed(others):
            text.addnext(following := copy(text))
            following.text = part
            text.addnext(_element("noBreakHyphen"))


class _Document:
    def __init__(self, images: Mapping[Panel, bytes]) -> None:
        self.images, self.counts = images, Counter[str]()
        self.document: Any = docx.Document()
        page = self.document.sections[0]
        page.page_width, page.page_height = map(Mm, _PAGE)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
        _field(page.footer.paragraphs[0], "PAGE", "1")
        self._set_styles()
        self._replace_templates_settings()

    def _replace_templates_settings(self) -> None:
        """python-docx starts from an old American template."""
        settings, styles = self.document.settings.element, self.document.styles.element
        for language in (*styles.xpath("//w:lang"), *settings.xpath("w:themeFontLang")):
            language.set(qn("w:val"), _LANGUAGE)
        for mode in settings.xpath("w:compat/w:compatSetting[@w:name='compatibilityMode']"):
            mode.set(qn("w:val"), str(_WORD_2013))

    def _set_styles(self) -> None:
        styles = self.document.styles
        for name, size in {"Normal": 10, "Note": 8.5, "Advice": 12, **_TABLE_TEXT}.items():
            if name not in styles:
                styles.add_style(name, styles["Normal"].type).base_style = styles["Normal"]
            styles[name].font.size, spacing = Pt(size), styles[name].paragraph_format
            spacing.space_before, spacing.space_after = (Pt(2), Pt(2)) if name in _TABLE_TEXT else (Pt(3), Pt(5))
        styles["Normal"].font.name, styles["Normal"].paragraph_format.line_spacing = "Calibri", 1.05
        styles["Title"].font.size, styles["Advice"].font.bold = Pt(20), True
        styles["Note"].font.color.rgb = RGBColor(0x57, 0x60, 0x6A)
        caption = styles["Caption"].paragraph_format
        caption.keep_with_next, caption.space_before, caption.space_after = True, Pt(8), Pt(3)

    def of(self, report: Report) -> bytes:
        add, properties = self._paragraph, self.document.core_properties
        properties.title, properties.author, properties.comments = printable(report.title)[:255], "", ""
        properties.language = _LANGUAGE
        properties.created = properties.modified = datetime.now(UTC)
        add(report.title, "Title")
        add(f"{report.file} · {report.context}", "Note")
        add("Summary", "Heading 1")
        add(report.question)
        add(report.headline, "Advice")
        for text in report.said:
            add(text)
        add("Limits of the evidence:" * bool(report.limits))
        for limit in report.limits:
            add(limit, "List Bullet")
        if who := report.who:
            add(f"{who.lead} {who.note}")
            if who.table is not None:
                self._table(who.title, who.table)
        add(report.qualifications)
        self._sections(report.paper, 1)
        add("Caveats", "Heading 1")
        for caveat in report.caveats:
            add(caveat, "List Bullet")
        if form := report.form:
            self.document.add_heading(form.title, 1).paragraph_format.page_break_before = True
            self._sections({"": [form]}, 1)
        self.document.add_heading("Appendix", 1).paragraph_format.page_break_before = True
        self._sections(report.appendix, 2)
        add("Terms", "Heading 2")
        for term, meaning in report.glossary.items():
            entry = self.document.add_paragraph()
            entry.add_run(f"{term}. ", "Strong")
            entry.add_run(meaning)
        _hold_minus_signs(self.document.element)
        self.document.save(content := io.BytesIO())
        return content.getvalue()

    def _paragraph(self, text: str, style: str = "Normal") -> None:
        if text:
            self.document.add_paragraph(printable(text), style)

    def _sections(self, sections: Mapping[str, list[Panel]], level: int) -> None:
        for title, panels in sections.items():
            self._paragraph(title, f"Heading {level}")
            for panel in panels:
                if (panel.figure is None and panel.table is None) or (panel.lead and len(panels) > 1):
                    self._paragraph(panel.title, f"Heading {level + 1}")
                if panel.lead:
                    lead = self.document.add_paragraph(printable(panel.lead))
                    lead.paragraph_format.keep_with_next = panel.figure is not None or panel.table is not None
                if panel.figure is not None:
                    self._figure(panel)
                if panel.table is not None:
                    self._table(panel.title, panel.table)
                self._paragraph(panel.note, "Note")
                self._paragraph(panel.verdict)

    def _caption(self, kind: str, title: str) -> None:
        self.counts[kind] += 1
        caption = self.document.add_paragraph(f"{kind} ", "Caption")
        _field(caption, rf"SEQ {kind} \* ARABIC", str(self.counts[kind]))
        caption.add_run(f". {printable(title)}")

    def _figure(self, panel: Panel) -> None:
        self._caption("Figure", panel.title)
        if panel not in self.images:
            self._paragraph("This figure could not be drawn here. It can be downloaded from the HTML report.", "Note")
            return
        picture = self.document.add_picture(io.BytesIO(self.images[panel]), width=Mm(_TEXT - 20))
        if (excess := picture.height / Mm(_TALLEST)) > 1:
            picture.width, picture.height = int(picture.width / excess), Mm(_TALLEST)
        picture._inline.docPr.set("descr", printable(panel.title))

    def _table(self, title: str, cells: pd.DataFrame) -> None:
        self._caption("Table", title)
        rows = [[*map(printable, row)] for row in (cells.columns, *cells.to_numpy())]
        for name, size in _TABLE_TEXT.items():
            (widths, fits), style = _widths(rows, _LETTER * size), self.document.styles[name].style_id
            if fits:
                break
        table = self.document.add_table(len(rows), len(rows[0]), "Light List Accent 1")
        table.autofit = False
        table._tbl.tblPr.find(qn("w:tblLook")).attrib.update({qn("w:firstColumn"): "0", qn("w:val"): "0420"})
        margins = _element("tblCellMar")
        margins.extend([_element(side, w=55, type="dxa") for side in ("left", "right")])
        table._tbl.tblPr.find(qn("w:tblLook")).addprevious(margins)
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        for number, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            row._tr.get_or_add_trPr().extend([_element("cantSplit"), *[_element("tblHeader")] * (number == 0)])
            for cell, text, width in zip(row.cells, texts, widths, strict=True):
                cell.width, paragraph = width, cell.paragraphs[0]
                paragraph._p.style = style  # by name, python-docx would search the styles for each cell
                paragraph.paragraph_format.keep_with_next = number == 0 or len(rows) <= 12
                paragraph.add_run(text)


def _widths(rows: list[list[str]], letter: float) -> tuple[list[Mm], bool]:
    """Each column gets room for its longest word, and a share of what is left by the length of its lines.

    `letter` is a letter's width in millimetres. Also returns whether every word has room.
    """
    columns = list(zip(*rows, strict=True))
    longest = [max(len(word) for text in column for word in re.split("[ -]", text)) for column in columns]
    least = [2.4 + letter * min(each, 22) for each in longest]
    lines = [min(max(len(column[0]) // 2, *map(len, column[1:]), 0), 90) for column in columns]
    wanted = [max(2.4 + letter * line - own, 1.0) for line, own in zip(lines, least, strict=True)]
    spare = max(_TEXT - sum(least), 0)
    widths = [own + spare * more / sum(wanted) for own, more in zip(least, wanted, strict=True)]
    return [Mm(width * _TEXT / sum(widths)) for width in widths], spare > 0
