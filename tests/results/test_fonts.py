import io
import warnings

import matplotlib.pyplot as plt
import pytest

from tests.helpers import pig_model


def messages(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function()
    return [str(each.message) for each in caught]


def draw(pigs, name):
    figure = pig_model(pigs.rename(columns={"weight": name}), f"`{name}` ~ 1").plot_trajectories()
    figure.canvas.draw()
    for kind in ("png", "svg", "pdf"):
        figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")


@pytest.mark.parametrize("name", ["体重", "वज़न"])
def test_letters_that_the_font_lacks_give_one_warning(pigs, name):
    (message,) = messages(lambda: draw(pigs, name))
    assert "font lacks" in message


def test_letters_that_some_font_has_give_none(pigs):
    assert messages(lambda: draw(pigs, "Körpergewicht βάρος вес")) == []
    # Of matplotlib's own fonts, STIX has this script letter and DejaVu Sans does not.
    assert len(messages(lambda: draw(pigs, "𝒲"))) == 1
    with plt.rc_context({"font.family": ["DejaVu Sans", "STIXGeneral"]}):
        assert messages(lambda: draw(pigs, "𝒲")) == []


def test_a_report_warns_once_for_all_its_figures(pigs, tmp_path):
    fit = pig_model(pigs.rename(columns={"weight": "体重"}), "体重 ~ 1").fit()
    (message,) = messages(lambda: fit.report(tmp_path / "report.html"))
    assert "font lacks" in message
