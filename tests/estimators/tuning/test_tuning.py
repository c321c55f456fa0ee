import itertools

import control
import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks import tuning as random_plants
from loopid import InputError, Loop, NoModelError, ProcessReport, Reason, Tuning
from loopid.transfer.channels import channel_of
from loopid.transfer.estimate import Estimate
from loopid.transfer.forms import Form
from loopid.tuning.advice import tune
from loopid.tuning.export import export
from tests.support import plants

FORMS = [
    Form("fopdt", 2, 20, dead_time=5),
    Form("sopdt", -0.3, 15, 1.4, dead_time=3),
    Form("sopdt", 5, 10, 0.4, dead_time=2),
    Form("sopdt_zero", 1, 12, 1.2, -6, 1),
    Form("sopdt_zero", 1, 12, 1.2, 15, 4),
    Form("ipdt", 0.05, dead_time=6),
    Form("ipdt_lag", -0.01, 8, dead_time=2),
]


def report_of(form, deviations=(0, 0, 0, 0, 0), name="u"):
    channel = channel_of(Estimate(form, np.diag(np.square(deviations, dtype=float))))
    return ProcessReport(**dict(channel), inputs={name: channel}, trusted=True, sample_time=1.0)


def advice(form, /, **options):
    return tune(report_of(form), Tuning(**options))


def peer(form, own):
    """The plant, the PI part and the derivative, as python-control's systems."""
    z = control.tf([1, 0], [1], 1)
    plant = control.c2d(control.tf(*form.polynomials()), 1) / z ** int(form.dead_time)
    derivative = own.kc * own.td * (z - 1) / ((own.td / 10 + 1) * z - own.td / 10)
    return plant, own.kc * (1 + z / (z - 1) / own.ti), derivative


@pytest.mark.parametrize("controller", ["pi", "pid"])
@pytest.mark.parametrize("form", FORMS)
def test_margins_and_responses_agree_with_python_control(form, controller):
    own = advice(form, controller=controller).proposed
    plant, pi, derivative = peer(form, own)
    omega = np.geomspace(2e-3, 3.14, 1500)
    loop = control.frd(plant * (pi + derivative), omega, smooth=True)
    gains, phases, distances, *_ = control.stability_margins(loop, returnall=True)
    assert own.gain_margin == pytest.approx(min(gains[gains > 1]), rel=1e-3)
    assert own.phase_margin == pytest.approx(min(phases, key=abs), abs=0.02)
    assert own.peak_sensitivity == pytest.approx(1 / min(distances), rel=1e-3)
    assert own.peak_sensitivity < 1.75

    t, shown = np.arange(own.t[-1] + 1), np.array(own.t, int)
    inner = control.feedback(control.ss(plant), control.ss(derivative))
    setpoint, load = control.feedback(inner * pi), control.feedback(inner, control.ss(pi))
    for curve, system in ((own.setpoint_y, setpoint), (own.load_y, load)):
        assert curve == pytest.approx(control.step_response(system, t).outputs[shown], abs=1e-5)


@pytest.mark.parametrize(
    ("form", "rule", "kc", "ti"),
    [
        (Form("fopdt", 2, 20, dead_time=9.5), "simc", 0.5, 20),
        (Form("fopdt", 2, 100, dead_time=9.5), "simc", 2.5, 80),
        (Form("fopdt", 2, 40, dead_time=9.5), "lambda", 0.4, 40),
        (Form("ipdt", 0.01, dead_time=9.5), "simc", 5, 80),
        (Form("ipdt", 0.01, dead_time=9.5), "lambda", 4.375, 70),
    ],
)
def test_the_rules_give_their_textbook_values(form, rule, kc, ti):
    own = advice(form, rule=rule).proposed
    assert (own.kc, own.ti) == pytest.approx((kc, ti))


def test_speed_trades_robustness():
    calm, usual, fast = (advice(FORMS[0], speed=speed) for speed in (0.5, 1, 2))
    assert calm.closed_loop_time == pytest.approx(4 * fast.closed_loop_time)
    assert calm.proposed.kc < usual.proposed.kc < fast.proposed.kc
    assert calm.proposed.peak_sensitivity < fast.proposed.peak_sensitivity


def test_terms_follow_the_spans_and_the_unit_of_time():
    form = Form("fopdt", -2, 20, dead_time=9.5)
    report = advice(form, u_span=100, y_span=400, gain_as="band", time_unit="minutes")
    assert report.action == "direct"
    assert [(t.name, t.unit) for t in report.proposed.terms] == [("PB", "%"), ("Ti", "min")]
    assert [t.value for t in report.proposed.terms] == pytest.approx([50, 1 / 3])
    series = advice(Form("sopdt", 1, 20, 1.25, dead_time=9.5), controller="pid", form="series")
    kc = 40 / (series.closed_loop_time + 10)
    assert [t.value for t in series.proposed.terms] == pytest.approx([kc, 40, 10])


@pytest.mark.parametrize(
    ("form", "gain_as", "unit"),
    list(
        itertools.product(["ideal", "parallel", "series"], ["gain", "band"], ["seconds", "minutes"])
    ),
)
def test_proposed_terms_given_back_are_the_same_controller(form, gain_as, unit):
    options = {"controller": "pid", "form": form, "gain_as": gain_as, "time_unit": unit}
    options |= {"u_span": 100, "y_span": 30}
    for plant in FORMS[1:3]:
        p, i, d = (term.value for term in advice(plant, **options).proposed.terms)
        report = advice(plant, **options, present_p=p, present_i=i, present_d=d)
        new, old = ((own.kc, own.ti, own.td) for own in (report.proposed, report.present))
        assert old == pytest.approx(new)


@pytest.mark.parametrize("form", FORMS)
def test_the_gain_margin_is_where_stability_ends(form):
    own = advice(form).proposed
    for share, stable in ((0.98, True), (1.02, False)):
        old = advice(
            form, present_p=abs(own.kc) * own.gain_margin * share, present_i=own.ti
        ).present
        assert old.stable == stable
        assert (old.peak_sensitivity is None) != stable


def test_the_worst_case_covers_the_interval_and_slows_the_rule():
    sure, unsure = (tune(report_of(FORMS[0], (s, 0, 0, 0, 6 * s)), Tuning()) for s in (0, 0.3))
    assert sure.proposed.worst_peak_sensitivity == sure.proposed.peak_sensitivity
    assert unsure.closed_loop_time > sure.closed_loop_time
    own = unsure.proposed
    edge = advice(FORMS[0].but(gain=2 + 1.96 * 0.3), present_p=own.kc, present_i=own.ti).present
    assert edge.peak_sensitivity <= own.worst_peak_sensitivity <= 2


def test_an_untrusted_model_gets_settings_only_if_forced():
    loop = plants.loop_of(plants.closed_loop(step=0))
    with pytest.raises(NoModelError, match="not trusted"):
        loop.tune()
    assert not loop.tune({"force": True}).trusted
    with pytest.raises(NoModelError, match="no process model"):
        Loop().tune({"force": True})


@pytest.mark.parametrize("options", [{"gain_as": "band"}, {"u_span": 1}, {"present_i": 3}])
def test_incomplete_options_are_refused(options):
    with pytest.raises(ValidationError, match=r"span|present_p"):
        Tuning(**options)


@pytest.mark.parametrize("seed", range(6))
def test_settings_hold_on_the_true_plant(seed):
    assert max(random_plants.peaks(seed, [{}, {"controller": "pid"}])) < 2


def test_exports_run_and_keep_names_as_text():
    name = "a'\n\"); raise SystemExit #"
    process, s = report_of(FORMS[0], name=name), 0.1j
    exact = 2 * np.exp(-5 * s) / (20 * s + 1)
    for form in ("control", "scipy"):
        found = {}
        exec(export(process, form), found)
        assert found["parts"][name][1] == 5
        for plant in (found["plant"], getattr(process, f"to_{form}")()):
            value = plant(s) if form == "control" else plant.freqresp([0.1])[1][0]
            assert value == pytest.approx(exact)
    assert export(process, "matlab").splitlines()[1:] == [
        "plant = [tf([2.0], [20.0, 1.0], 'InputDelay', 5.0)];",
        "plant.InputName = {'a'' \"); raise SystemExit #'};",
    ]


def test_a_level_that_is_unstable_for_too_little_gain_has_no_gain_margin():
    """With an integrator, a Ti under the lag plus the dead time is unstable at any gain."""
    level = Form("ipdt_lag", 0.01, 8, dead_time=6)
    present = advice(level, present_p=0.1, present_i=10).present
    assert (present.stable, present.gain_margin) == (False, None)


def test_data_with_no_times_get_settings_in_samples_and_no_block():
    reasons = [Reason(code="sample_time_assumed", message="No times.")]
    process = report_of(FORMS[0]).model_copy(update={"reasons": reasons})
    for form, unit in (("ideal", "samples"), ("parallel", "u/y per sample")):
        assert tune(process, Tuning(form=form)).proposed.terms[1].unit == unit
    for options in ({"block": "siemens-pid-compact", "u_span": 100}, {"time_unit": "minutes"}):
        with pytest.raises(InputError, match="give the sample time"):
            tune(process, Tuning(**options))
