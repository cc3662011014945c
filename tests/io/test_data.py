import numpy as np
import pandas as pd
import pytest

import ssj_models as sm
from ssj_models.io.data import read_observations

VALUES = np.array([[1.024, 0.5], [1.01, np.nan], [0.998, 0.25], [1.2, -0.125], [1.5, 1234.5]])
QUARTERS = pd.period_range("1999Q2", periods=5, freq="Q")
FRAME = pd.DataFrame(VALUES, QUARTERS.rename("date"), ["y", "n"])
CLEAN = FRAME.to_csv()


def read(tmp_path, content):
    (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_observations(tmp_path / "data.csv", ["y", "n"])


def assert_clean(found):
    np.testing.assert_allclose(found.values, VALUES, rtol=1e-14)
    assert list(found.dates) == list(map(str, QUARTERS))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Données, y, n\n\n" + CLEAN + "\nSource: BEA\n").encode("cp1252"),
        FRAME.to_csv(sep=";", decimal=","),
        FRAME.to_csv(decimal=","),
        FRAME.to_csv(sep="\t", na_rep="#N/A"),
        FRAME.to_csv(sep=" ", na_rep="."),
        FRAME[::-1].to_csv(),
        FRAME.rename(columns=str.upper).assign(c="text").to_csv(),
        FRAME.assign(N=7.0).to_csv(),
        CLEAN.replace("1234.5", '"1,234.5"').replace("0.25", "25%").replace("-0.125", "−0.125"),
        CLEAN.replace("date,y,n\n", "date,y,n\n,ratio,hours\n"),
        FRAME.assign(year=QUARTERS.year, quarter=QUARTERS.quarter).to_csv(index=False),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert_clean(read(tmp_path, content))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y:%q",
        "%Y.%q",
        "%Y%q",
        "Q%q %Y",
        "%Y-Q%q",
        "%Y-%m-%d",
        "%Y-%m",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%b-%y",
        "%Y%m%d",
        "%YM%m",
    ],
)
def test_dates_in_any_spelling(tmp_path, spelling):
    assert_clean(read(tmp_path, FRAME.set_axis(QUARTERS.strftime(spelling).rename("date")).to_csv()))


def test_workbooks_and_frames(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        FRAME.to_timestamp().to_excel(book, sheet_name="Data", startrow=3, startcol=1)
    frames = FRAME[::-1], FRAME.to_timestamp().reset_index()[::-1].reset_index(drop=True), FRAME.astype("Float64")
    for data in (tmp_path / "data.xlsx", *frames):
        assert_clean(read_observations(data, ["y", "n"]))


def test_a_gap_in_the_dates_stays_a_gap(tmp_path):
    with pytest.warns(sm.ModelWarning, match="no row for 1 of its periods, first 1999Q4"):
        found = read(tmp_path, FRAME.drop(QUARTERS[2]).to_csv())
    assert np.isnan(found.values[2]).all() and found.values[3, 0] == 1.2


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1999Q3", "1999Q2"), "2 rows for 1999Q2"),
        (CLEAN.replace("1.01", "oops"), "line 3, column y: 'oops' is not a number"),
        (CLEAN.replace(",n", ",hours"), "lacks the observable n"),
        (CLEAN + "Total,5,5\n", "'Total' is not a date"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (FRAME.assign(Y=1).rename(columns={"y": "Y "}).to_csv(), "2 columns that could be y"),
        ('y,n\n"1,234",1\n"2,345",2\n', "is the comma in 2,345 decimal"),
        ("", "is empty"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_what_cannot_be_read_names_the_cause(tmp_path, content, words):
    with pytest.raises(sm.InputError, match=words):
        read(tmp_path, content)
