"""The report, the tables and the rule, to take away."""

import streamlit as st

from ceitr_core.reporting import output_files
from ceitr_core.reporting.provenance import WHERE_TO_RUN, command
from ceitr_core.reporting.spreadsheets import as_csv
from ceitr_core.results.patients import patients, recommender
from ceitr_core.saved.rule_file import write_rule
from ceitr_core.saved.settings_file import SETTINGS_FILE
from ceitr_ui import widgets
from ceitr_ui.display import progress_bar, result
from ceitr_ui.downloads import download
from ceitr_ui.frame import analysed, refusals
from ceitr_ui.projects import project_form
from ceitr_ui.report_choices import cheers_form, chosen, contents
from ceitr_ui.session import session
from ceitr_ui.sidebar import setting
from ceitr_ui.text import plain

findings = analysed("Report")
source = session().source

st.subheader("Committee paper and tables", anchor=False)
st.caption(
    "The report is a committee paper with an appendix, in one file that works offline and holds no patient rows. It "
    "follows the range of willingness to pay, and any questions, rules and scenarios that you set on the other pages."
)
with st.container(horizontal=True, vertical_alignment="bottom"):
    widgets.text("Perspective", *setting("perspective"), placeholder="Such as the health service", width=280)
    widgets.text("Price year", *setting("price_year"), width=140)
    widgets.switch("Compare all methods", *chosen("compare", False))
with st.expander("Details for the CHEERS checklist"):
    cheers_form()
report = st.container()

st.subheader("The project", anchor=False)
project_form(findings.cohort)

st.subheader("The rule", anchor=False)
st.caption("The rule file holds no patient rows. Apply it to new patients under Who benefits.")
with st.container(horizontal=True):
    download("Rule (JSON)", lambda: write_rule(recommender(findings)), "rule.json")
    download("Each patient's advice (CSV)", lambda: as_csv(patients(findings)), "patients.csv")

st.subheader("The same analysis from the command line", anchor=False)
with result("command"), refusals():
    st.code(command(findings, source, contents()), language=None, wrap_lines=True)
    st.caption(WHERE_TO_RUN)
    download("Settings (JSON)", lambda: output_files.settings_file(findings), SETTINGS_FILE)


def prepare(word: bool) -> None:
    """Word's figures take a while to draw, so it is made only when it is asked for."""
    session().report["word"], session().visit["report"] = word, True


with report, refusals():
    wanted, prepared = contents(), session().last("report")
    request = (findings, source, wanted)
    # Once it has been asked for, it follows every edit for as long as this page is open.
    if not session().visit.setdefault("report", bool(prepared.latest and prepared.latest[0] == request)):
        with st.container(horizontal=True):
            widgets.button("Prepare the report", lambda: prepare(False), type="primary")
            widgets.button("Prepare it in Word too", lambda: prepare(True))
    else:
        with progress_bar() as progress:
            files, outline = prepared.get(
                request, lambda: output_files.report_files(findings, source, wanted, progress)
            )
        files = files | session().last("basic").get(request, lambda: output_files.basic_files(findings))
        buttons = st.container(horizontal=True)
        with buttons:
            download("Report (HTML)", lambda: files["report.html"], "report.html", type="primary")
            download("Tables (Excel)", lambda: files["tables.xlsx"], "tables.xlsx")
        of_word: dict[str, bytes] = {}
        if wanted.word:  # the other files can be downloaded meanwhile
            with progress_bar() as progress:
                of_word, missing = (
                    session().last("word").get(request, lambda: output_files.word_files(outline, progress))
                )
            with buttons:
                download("Report (Word)", lambda: of_word[output_files.WORD_FILE], output_files.WORD_FILE)
            if missing:
                st.warning(plain(missing))
                widgets.button("Try the figures again", session().last("word").clear)
        else:
            widgets.button("Prepare it in Word too", lambda: prepare(True))
        with buttons:
            download(
                "Everything, with CSV tables and patient rows (ZIP)",
                lambda: output_files.as_zip(files | of_word),
                "ceitr.zip",
            )
