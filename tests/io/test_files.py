import pytest

import ssj_models as sm
from ssj_models.io.files import replacing
from ssj_models.io.tables import write_table


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("old")
    with pytest.raises(sm.InputError, match="No space"), replacing(path) as temporary:
        temporary.write_text("half")
        raise OSError(28, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "out.csv", {"label": ["=1+1"], "value": [-1.5]})
    assert (tmp_path / "out.csv").read_text() == "label,value\n'=1+1,-1.5\n"
