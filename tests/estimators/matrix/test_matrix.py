import csv
import io

import control
import numpy as np
import pytest

from loopid import InputError, NoModelError, ProcessReport, export_matrix, gain_matrix
from loopid.transfer.channels import channel_of
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form

WOOD_BERRY = [[12.8, -18.9], [6.6, -19.4]]


def loop(gains, names=("reflux", "steam"), doubt=0.01, kind="fopdt", grade="trusted", step=1.0):
    def cell(gain):
        form = Form(kind, gain, 0.0 if kind == "ipdt" else 15.0, dead_time=3.0)
        found = channel_of(Estimate(form, np.diag([(doubt * gain) ** 2, 0, 0, 0, 0])))
        return found.model_copy(update={"grade": grade})

    inputs = dict(zip(names, map(cell, gains), strict=True))
    return ProcessReport(inputs=inputs, sample_time=step)


def column(gains=WOOD_BERRY, **options):
    return {"top": loop(gains[0], **options), "bottom": loop(gains[1], **options)}


def codes(matrix):
    return [reason.code for reason in matrix.reasons]


def test_wood_and_berrys_column_has_its_published_relative_gain():
    matrix = gain_matrix(column())
    assert [cell.value for cell in matrix.rga[0]] == pytest.approx([2.009, -1.009], abs=1e-3)
    assert 1.85 < matrix.rga[0][0].low < 2 < matrix.rga[0][0].high < 2.2
    assert (matrix.trusted, matrix.pairing) == (True, {"top": "reflux", "bottom": "steam"})
    assert codes(matrix) == ["paired", "paired"]


def test_relative_gains_do_not_depend_on_units_or_order():
    scaled = np.array(WOOD_BERRY) * [1e-9, 1e7] * [[1e5], [1]]
    matrix = gain_matrix(column(scaled.tolist()), ["steam", "reflux"])
    assert matrix.rga[0][1].value == pytest.approx(2.009, abs=1e-3)
    assert matrix.pairing == {"top": "reflux", "bottom": "steam"}


def test_a_level_counts_by_its_slopes():
    matrix = gain_matrix(column() | {"top": loop([0.0128, -0.0189], kind="ipdt")})
    assert matrix.rga[0][0].value == pytest.approx(2.009, abs=1e-3)


@pytest.mark.parametrize(
    ("doubt", "code"), [(0.02, "nearly_singular"), (0.001, "strong_interaction")]
)
def test_a_high_purity_column_has_relative_gains_only_if_its_gains_are_very_sure(doubt, code):
    matrix = gain_matrix(column([[87.8, -86.4], [108.2, -109.6]], doubt=doubt))
    assert codes(matrix)[0] == code
    assert (
        matrix.rga is None if doubt > 0.01 else matrix.rga[0][0].value == pytest.approx(35.1, 0.01)
    )


def test_a_matrix_that_is_not_square_has_its_cells_and_says_what_to_choose():
    matrix = gain_matrix(column([[2, 1, 5], [1, 2, 5]], names=("a", "b", "c")))
    assert (matrix.rga, matrix.pairing, codes(matrix)) == (None, None, ["not_square"])
    assert matrix.cells["top"]["c"].gain.value == 5


def test_an_untested_cell_leaves_no_pairing():
    matrix = gain_matrix(column() | {"top": loop([0, 0], grade="unknown")})
    assert (matrix.trusted, matrix.rga, codes(matrix)) == (
        False,
        None,
        ["untrusted_cells", "no_pairing"],
    )


def test_different_clocks_are_named():
    assert codes(gain_matrix(column() | {"top": loop([1, 0.1], step=5)}))[0] == "different_clocks"


def test_different_inputs_are_refused_with_those_that_are_shared():
    loops = column() | {"top": loop([1, 2], names=("reflux", "feed"))}
    with pytest.raises(InputError, match=r"bottom has no input feed.*all have: reflux"):
        gain_matrix(loops)
    assert gain_matrix(loops, ["reflux"]).inputs == ["reflux"]


def test_a_loop_with_no_model_is_named():
    with pytest.raises(NoModelError, match="top"):
        gain_matrix(column() | {"top": ProcessReport()})


def test_exported_source_runs_and_keeps_names_as_text():
    matrix, names = gain_matrix(column(names=("a'\nimport os", "=b"), grade="rough")), {}
    source = export_matrix(matrix)
    exec(source, names)
    assert names["inputs"] == matrix.inputs
    assert "os" not in names
    assert source.count("NOT TRUSTED") == export_matrix(matrix, "matlab").count("NOT TRUSTED") == 4
    for plant in (names["plant"], matrix.to_control()):
        assert control.dcgain(plant) == pytest.approx(np.array(WOOD_BERRY))


def test_step_response_coefficients_follow_the_closed_form():
    text = export_matrix(gain_matrix({"=top": column()["top"]}), "csv")
    heading, *rows = csv.reader(io.StringIO(text))
    t, reflux, _ = np.array(rows, float).T
    assert heading[:2] == ["t", "'=top / reflux (trusted)"]
    assert reflux == pytest.approx(12.8 * (1 - np.exp(-np.maximum(t - 3, 0) / 15)), abs=1e-5)
    assert reflux[-1] > 0.99 * 12.8


def test_a_doubtful_integrator_beside_a_lag_leaves_no_pairing():
    ramp = loop([1, 0.001], kind="ipdt", grade="rough").inputs["steam"]
    top = ProcessReport(inputs=column()["top"].inputs | {"steam": ramp}, sample_time=1.0)
    assert codes(gain_matrix(column() | {"top": top})) == ["untrusted_cells", "no_pairing"]
