import pandas as pd
import pytest

import bayes_jmcm as bj

TEXT = """id,site,dose,measure,value
1,007,2,weight,70.5
1,007,2,protein,<5
2,7,2.0,weight,81
3,7,4,weight,64
3,7,4,height,170
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "visits.csv").write_text(TEXT)
    return tmp_path / "visits.csv"


@pytest.mark.parametrize(
    ("only", "values"),
    [
        ({"measure": "weight"}, [70.5, 81, 64]),
        ({"Measure": ["height", "weight"], "id": 3}, [64, 170]),
        ({"measure": "weight", "dose": "2"}, [70.5, 81]),
        ({"measure": "weight", "site": "007"}, [70.5]),
        ({"site": 7}, [81, 64, 170]),
    ],
)
def test_the_rows_kept_are_typed_without_the_others(file, only, values):
    assert bj.read_table(file, only=only)["value"].tolist() == values


def test_a_typed_file_is_filtered_by_its_labels(tmp_path):
    table = pd.DataFrame({"measure": pd.Categorical(["a", None, "b"]), "value": [1.0, 2.0, 3.0]})
    table.to_stata(tmp_path / "visits.dta", write_index=False)
    assert bj.read_table(tmp_path / "visits.dta", only={"measure": "b"})["value"].tolist() == [3]
    assert bj.read_table(tmp_path / "visits.dta", only={"value": "2"})["value"].tolist() == [2]


@pytest.mark.parametrize(
    ("only", "message"),
    [
        ({"measure": ["weight", "wait"]}, "No row has 'wait' .* 'weight', 'protein', 'height'"),
        ({"id": 2, "measure": "height"}, "No row that is left has 'height'"),
        ({"mesure": "weight"}, "Did you mean 'measure'"),
        ("measure=weight", "maps columns to values"),
    ],
)
def test_what_matches_nothing_is_named(file, only, message):
    with pytest.raises(bj.JmcmError, match=message):
        bj.read_table(file, only=only)


def test_rows_left_out_for_their_case_are_mentioned(file):
    file.write_text(TEXT + "4,7,4,Weight,90\n")
    with pytest.warns(bj.JmcmWarning, match="'Weight' in column 'measure' were left out"):
        assert len(bj.read_table(file, only={"measure": "weight"})) == 3


def test_an_accent_matches_however_it_is_encoded(file):
    file.write_text(TEXT.replace("height", "Ho\u0308he"), encoding="utf-8")
    assert bj.read_table(file, only={"measure": "H\u00f6he"})["value"].tolist() == [170]
