"""One cohort, however it was saved, gives the same scores."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from ceitr_core import InputError, load_cohort
from tests.helpers import COSTS, ROOT, scores_of, trial

LABELS = {"arm": {1: "Control", 2: "Treatment"}, "died": {1: "Alive", 2: "Dead"}}


def coded(frame):
    return frame.assign(arm=frame["arm"] + 1, died=frame["died"] + 1)


def money(frame, write):
    return frame.assign(**{name: frame[name].map(write, na_action="ignore") for name in COSTS})


def csv(frame, path, **options):
    frame.to_csv(path, index=False, **options)


def untidy(frame, path):
    lines = frame.to_csv(index=False).replace(",", " , ").splitlines()
    path.write_text(
        "Trial export\n\n"
        + "\n".join([*(f",{line},," for line in lines[:9]), ",,,", *(f",{line},," for line in lines[9:])]),
        "utf-8",
    )


def workbook(frame, path):
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"Notes": ["Synthetic", "data"]}).to_excel(writer, sheet_name="About", index=False)
        frame.to_excel(writer, sheet_name="Patients", index=False, startrow=2, startcol=1)


def for_r(frame, region):
    """rdata cannot write the text type of pandas 3."""
    return frame.astype({"id": object, "region": object}).astype({"region": region})


WRITERS = {
    "bom.csv": lambda f, p: csv(f, p, encoding="utf-8-sig"),
    "utf16.txt": lambda f, p: csv(f, p, encoding="utf-16", sep="\t"),
    "windows.csv": lambda f, p: csv(f, p, encoding="cp1252", lineterminator="\r\n"),
    "tabs.tsv": lambda f, p: csv(f, p, sep="\t", na_rep="."),
    "semicolons.csv": lambda f, p: csv(f, p, sep=";", decimal=",", na_rep="NA"),
    "dollars.csv": lambda f, p: csv(money(f, "${:,.2f}".format), p),
    "euros.csv": lambda f, p: csv(
        money(f, lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,"))), p, sep=";", decimal=","
    ),
    "words.csv": lambda f, p: csv(
        coded(f).astype({"arm": object, "died": object}).assign(**{k: coded(f)[k].map(v) for k, v in LABELS.items()}), p
    ),
    "case.csv": lambda f, p: csv(
        f.assign(died=[["no", "Yes", "NO ", "yes"][d + 2 * (i % 2)] for i, d in enumerate(f["died"])]).rename(
            columns=str.upper
        ),
        p,
    ),
    "decomposed.csv": lambda f, p: csv(
        f.assign(region=f["region"].mask(f.index < 50, f["region"].str.normalize("NFD"))), p
    ),
    "untidy.csv": untidy,
    "packed.csv.gz": lambda f, p: p.write_bytes(gzip.compress(f.to_csv(index=False).encode())),
    "book.xlsx": workbook,
    "stata.dta": lambda f, p: pyreadstat.write_dta(coded(f), p, variable_value_labels=LABELS),
    "spss.sav": lambda f, p: pyreadstat.write_sav(coded(f), p, variable_value_labels=LABELS),
    "sas.xpt": lambda f, p: pyreadstat.write_xport(f, p),
    "r.rds": lambda f, p: rdata.write_rds(p, for_r(f, "category")),
    "r.RData": lambda f, p: rdata.write_rda(p, {"trial": for_r(f, object)}),
    "arrow.parquet": lambda f, p: f.to_parquet(p),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_scores(name, seed, tmp_path):
    frame = trial(seed=seed)
    WRITERS[name](frame, tmp_path / name)
    cohort = load_cohort(tmp_path / name)
    np.testing.assert_allclose(scores_of(cohort), scores_of(load_cohort(frame)), rtol=1e-6)
    assert list(cohort.ids) == list(frame["id"])
    assert cohort.covariates.levels[2] == ("Nörth", "South", "West")


def test_sas_with_its_catalogue_of_labels():
    """The fixtures hold `trial(40)` with the arms coded 1 and 2. The ReadStat library wrote them."""
    data, catalog = (ROOT / f"tests/fixtures/synthetic.{suffix}" for suffix in ("sas7bdat", "sas7bcat"))
    cohort = load_cohort(data, catalog=catalog, period=1)
    expected = load_cohort(trial(40).drop(columns=["id", "marker", "region"]), period=1)
    assert cohort.arm_labels == ("Control", "Treatment")
    np.testing.assert_allclose(scores_of(cohort), scores_of(expected))
    with pytest.raises(InputError, match="--treated"):
        load_cohort(data, period=1)


def test_two_full_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        trial(100).to_excel(writer, sheet_name="First", index=False)
        trial(120).to_excel(writer, sheet_name="Second", index=False)
    with pytest.raises(InputError, match=r"'First', 'Second'.*--sheet"):
        load_cohort(tmp_path / "two.xlsx")
    assert len(load_cohort(tmp_path / "two.xlsx", sheet="second")) == 120
