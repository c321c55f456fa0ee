"""One loop, in this process: the reports that are drawn from its state."""

from collections.abc import Mapping
from typing import Any, Literal

from loopid.batch.history import record_of
from loopid.batch.record import Record
from loopid.engine import saved_fits
from loopid.engine.codec import FINDINGS
from loopid.engine.snapshot import Snapshot
from loopid.engine.steering import changed
from loopid.faults.survey import surveyed
from loopid.health.assess import assess
from loopid.health.details import parameter_history, residual_report
from loopid.health.forecast import forecast, is_recursive
from loopid.health.validation import validate
from loopid.history.latest import latest_signals
from loopid.loop_state import LoopState
from loopid.process import findings, response
from loopid.process.simulation import predict, replay
from loopid.reports.curves import (
    FrequencyResponse,
    ParameterHistory,
    ResidualReport,
    Signals,
    Simulation,
    TimeResponse,
)
from loopid.reports.fits import SavedFit
from loopid.reports.health import HealthReport, Validation
from loopid.reports.model import Candidate, CovarianceReport, ModelReport
from loopid.reports.performance import PerformanceReport
from loopid.reports.process import Event, Findings, ProcessReport
from loopid.reports.timeline import TimelineReport
from loopid.reports.tuning import TuningReport
from loopid.review import review_performance, review_process
from loopid.samples import NO_INPUTS, convert
from loopid.specs.estimators import EstimatorChange
from loopid.specs.fits import parse_request
from loopid.specs.loop import ProcessKind
from loopid.specs.selection import (
    Selection,
    SelectionLike,
    Time,
    TimeRanges,
    fit_name,
    parse_selection,
)
from loopid.specs.tuning import ExportFormat, Tuning, completed
from loopid.timeline.timeline import Timeline
from loopid.tuning.advice import tune
from loopid.tuning.export import export
from loopid.tuning.saving import to_save


class Loop(LoopState):
    """The estimator of one control loop: the engine of the service, without the server.

    Give it samples with `update`, and ask for a report whenever you like. Values are raw
    engineering units, with no need to scale or centre them, and times are seconds.

    A loop has two models. The process model has the gain, the lags and the dead time, and is the
    one to tune from: see `process`, `tune`, `export`, `predict`, `simulation` and the responses.
    The recursive model is a difference equation whose parameters θ are updated at every sample:
    see `model`, `covariance`, `health`, `residuals` and `validate`.

    A loop is not thread-safe. The first use after installing compiles kernels, which can take a
    minute; they are then cached on disk.

    Args:
        spec: A `LoopSpec`, or a mapping of its fields. Left out, the defaults, which serve an
            ordinary control loop.
        keep_all: Retain every sample, so that the process model can draw on the whole of a long
            record. Memory then grows by about 16 bytes a sample. Otherwise the loop retains about
            16,000 samples at the full rate, and lets the least informative go.

    Raises:
        pydantic.ValidationError: If the spec is not valid.

    Example:
        A plant with a gain of 2, a lag of 20 s and a dead time of 5 s, sampled every second. The
        example of each method starts from these `loop`, `u` and `y`.

        >>> import numpy as np
        >>> from scipy.signal import lfilter
        >>> from loopid import Loop
        >>> u = np.repeat([40.0, 50.0, 40.0, 55.0, 45.0], 150)
        >>> pole = np.exp(-1 / 20)
        >>> y = 80 + lfilter([0] * 6 + [2 * (1 - pole)], [1, -pole], u - 40)
        >>> y += np.random.default_rng(0).normal(0, 0.05, len(y))
        >>> loop = Loop({"sample_time": 1.0})
        >>> loop.update(t=np.arange(750), u=u, y=y)
        Receipt(accepted=750, duplicates=0)
        >>> round(loop.process().gain.value, 1)
        2.0
    """

    def model(self) -> ModelReport:
        """The recursive model as it stands: θ, its standard errors, the gain, poles and zeros.

        It is given however poor the data are, so check `health` before you rely on it. To tune a
        controller, use `process`.

        Returns:
            The report. What is not yet known is None.

        Example:
            y(t) = 0.5 y(t − 1) + u(t − 1), so a1 is −0.5 and b1 is 1:

            >>> exact = Loop({"model": {"na": 1, "nb": 1, "nk": 1, "offset": False}})
            >>> exact.update(u=[1, 1, 1, 1, 0, 0, 0], y=[0, 1, 1.5, 1.75, 1.875, 0.9375, 0.46875])
            Receipt(accepted=7, duplicates=0)
            >>> model = exact.model()
            >>> model.names, np.round(model.theta, 6).tolist(), round(model.dc_gain, 6)
            (['a1', 'b1'], [-0.5, 1.0], 2.0)
        """
        return self._bare_snapshot().model()

    def covariance(self) -> CovarianceReport:
        """How well θ is known: the estimator's P, the noise variance and the covariance of θ.

        The covariance holds only if the residuals are white, which `health` tests.

        Returns:
            Matrices in the order of θ. With θ, `p` can start another loop as a `Prior`.

        Example:
            >>> variances = np.diag(loop.covariance().covariance)
            >>> np.allclose(np.sqrt(variances), loop.model().std)
            True
        """
        return self._bare_snapshot().covariance()

    def candidates(self) -> list[Candidate]:
        """The orders and delays that suit the data best, where the spec leaves them open.

        Returns:
            The structures with their criteria, of which one is `in_use`. The list is empty if the
            spec fixes the structure, or if there are too few samples to choose one.

        Example:
            >>> [chosen] = [candidate for candidate in loop.candidates() if candidate.in_use]
            >>> chosen.model.nk  # 5 s of dead time, and the one sample that any plant takes
            6
        """
        return self._snapshot().candidates()

    def health(self) -> HealthReport:
        """How well the recursive model fits, and the reasons to doubt it or the signals.

        The estimator is judged by its own prediction errors, and the present θ by a simulation of
        the samples that it remembers. This is no verdict on the process model, which has its own.

        Returns:
            A status from "good" to "poor", or "warming_up", with its reasons and evidence.

        Example:
            >>> health = loop.health()
            >>> health.status, health.fit.simulation > 95
            ('good', True)
        """
        timeline = self._timeline()
        # A read must not change what is exported, so this survey is kept in memory only.
        stored, last = self._attachments.get(FINDINGS), self._last_surveyed
        known = last[1] if last and last[0] is stored else self._known()
        self._last_surveyed = stored, surveyed(timeline, known, thorough=False)
        return assess(timeline, self._last_surveyed[1])

    def process(
        self,
        kind: ProcessKind | None = None,
        *,
        start: Time | None = None,
        end: Time | None = None,
        exclude: TimeRanges = (),
        fit: str | None = None,
    ) -> ProcessReport:
        """Gain, lags and dead time with their intervals, and whether they are usable and trusted.

        With no arguments this is the loop's model, refitted if informative samples have come.
        With any, it is a fit for this answer only, and the loop's model stays as it was. Give the
        same choice as `selection` to `tune`, `export`, `simulation`, `predict` or a response.

        A fit takes far longer than an update, so do not ask at every sample. The data must hold
        a move of the setpoint, or of the input in manual: regulation alone shows no plant.

        Args:
            kind: The form to fit: "fopdt" or "sopdt" (first or second order plus dead time),
                "sopdt_zero" (with a lead), "ipdt" (an integrator) or "ipdt_lag". Left out, the
                spec's, or else the simplest that the data support.
            start: The first time to fit: seconds on the samples' clock, ISO 8601 or a datetime.
                A date without a zone is UTC.
            end: The last time to fit.
            exclude: Ranges to leave out, each a pair of times.
            fit: In place of those, the name of a saved fit, whose model is given as it was saved.

        Returns:
            The model, its grades and the reasons for them. Poor data raise no error: `usable` is
            then false, and with no model at all `kind` and `gain` are None.

        Raises:
            InputError: If the kind is unknown, a time cannot be read, or a range runs backwards.

        Example:
            >>> plant = loop.process()
            >>> plant.kind, plant.trusted
            ('fopdt', True)
            >>> round(plant.time_constants[0]), round(plant.dead_time.value)
            (20, 5)
            >>> round(loop.process("fopdt", start=100, end=440).gain.value, 1)
            2.0
        """
        fields = {"kind": kind, "start": start, "end": end, "exclude": exclude, "fit": fit}
        return self._selected(parse_selection(fields))

    def performance(self) -> PerformanceReport:
        """How well the loop does in routine operation, and the cause if it does badly.

        It needs no test: send `sp` with `u` and `y`, and `auto` if you have it. The latest 16,384
        samples are judged, and more for a slow loop. To rank many loops, see `loopid.rank_loops`.

        Returns:
            One verdict with its evidence and the next action, the controller's settings, the
            valve's stiction, and the indices, also by day. What the data cannot show is None.

        Example:
            This loop's input was stepped by hand:

            >>> loop.performance().verdict
            'manual'
        """
        return self._with_performance().performance

    def timeline(self, *, start: Time | None = None, end: Time | None = None) -> TimelineReport:
        """What the loop was doing, episode by episode, and when its plant or its tuning changed.

        Args:
            start: Leave out what ended before this time.
            end: Leave out what began after this time.

        Returns:
            The `episodes`, the `marks`, and the `habits` of the signals.

        Example:
            >>> [episode.kind for episode in loop.timeline().episodes]
            ['manual', 'test']
        """
        span = parse_selection({"start": start, "end": end})
        return self._timeline().report(self._with_performance().events, span.start, span.end)

    def events(self, *, retunings: bool = False) -> list[Event]:
        """Changes of the plant, of trust and of the baseline.

        Changes are noticed when the process model is refitted, which this call does if need be.
        So ask from time to time, if you want to know soon after one.

        Args:
            retunings: Include changes of the controller's settings, whose code is "retuned".

        Returns:
            The latest 200 events, oldest first. To see only new ones, remember the last `id`.

        Example:
            >>> [(event.id, event.code) for event in loop.events()]
            [(1, 'trusted')]
        """
        found = self._with_performance() if retunings else self._findings()
        return findings.events(found, retunings=retunings)

    def pin_baseline(self, *, force: bool = False, fit: str | None = None) -> ProcessReport:
        """Keep the present process model as the one that later models are compared with.

        Do so after a good test or a retuning. From then on, `process().baseline` says how far the
        plant has moved. An earlier baseline is replaced.

        Args:
            force: Pin the model even if it is not trusted.
            fit: Pin the model of this saved fit, and not the present one.

        Returns:
            The pinned model.

        Raises:
            NoModelError: If there is no model, or it is not trusted and `force` is not set.

        Example:
            >>> pinned = loop.pin_baseline()
            >>> loop.process().baseline.changed
            False
        """
        saved = None if fit is None else self.saved_fit(fit).process
        return findings.baseline(self._keep(findings.pinned(self._findings(), force, saved)))

    def baseline(self) -> ProcessReport:
        """The process model as it was when `pin_baseline` was last called.

        For its comparison with the present model, read `process().baseline`.

        Raises:
            NoModelError: If none is pinned.

        Example:
            >>> pinned = loop.pin_baseline()
            >>> loop.baseline().gain == pinned.gain
            True
        """
        return findings.baseline(self._findings())

    def clear_baseline(self) -> None:
        """Drop the pinned model, and log that as an event. With none pinned, do nothing.

        Example:
            >>> pinned = loop.pin_baseline()
            >>> loop.clear_baseline()
            >>> loop.process().baseline is None
            True
        """
        self._keep(findings.unpinned(self._findings()))

    def save_fit(
        self,
        name: str,
        *,
        selection: SelectionLike = None,
        tuning: Tuning | Mapping[str, Any] | None = None,
        note: str = "",
        replace: bool = False,
    ) -> SavedFit:
        """Keep a fit with its samples and its settings, as the record of a retuning.

        It stays when the history has moved on. Give `{"fit": name}` as any `selection` to use it.
        A loop keeps up to 12.

        Args:
            name: Up to 100 printable characters, without '/'.
            selection: The data and the kind to fit, as for `tune`. Left out, the loop's model.
            tuning: As for `tune`. Left out, the default settings, if the model gives any.
            note: Up to 2,000 characters of plain text.
            replace: Discard another fit of this name.

        Raises:
            NoModelError: If there is no model, or `tuning` is given and can have no settings.
            InputError: If the name is taken, the loop has 12 fits, or an argument is wrong.

        Example:
            >>> saved = loop.save_fit("first test", selection={"end": 440}, note="Before the wash")
            >>> saved.samples, round(loop.process(fit="first test").gain.value, 1)
            (441, 2.0)
        """
        name, request = fit_name(name), parse_request(selection, tuning, note)
        chosen = request.selection
        made = to_save(
            self._samples(chosen),
            name,
            request,
            self._selected(chosen),
            self.performance(),
            self.saved_fit(chosen.fit) if chosen.fit else None,
        )
        self._attachments |= saved_fits.placed(self._attachments, made, replace)
        return made.fit

    def saved_fit(self, name: str) -> SavedFit:
        """One of the fits that `save_fit` kept.

        Args:
            name: Its name. If there is none such, `InputError` is raised.

        Example:
            >>> saved = loop.save_fit("March", note="Agreed with operations")
            >>> loop.saved_fit("March").note
            'Agreed with operations'
        """
        return saved_fits.find(self._attachments, fit_name(name))[1]

    def saved_fits(self) -> list[SavedFit]:
        """All the fits that `save_fit` kept, in the order of their last samples.

        Example:
            >>> saved = loop.save_fit("March")
            >>> [fit.name for fit in loop.saved_fits()]
            ['March']
        """
        return saved_fits.listed(self._attachments)

    def delete_fit(self, name: str) -> None:
        """Drop a saved fit and its samples. A baseline that was pinned from it stays.

        Args:
            name: Its name. If there is none such, `InputError` is raised.

        Example:
            >>> loop.delete_fit(loop.save_fit("trial").name)
            >>> loop.saved_fits()
            []
        """
        for part in saved_fits.removed(self._attachments, fit_name(name)):
            del self._attachments[part]

    def parameters(
        self, *, start: Time | None = None, end: Time | None = None, points: int | None = None
    ) -> ParameterHistory:
        """How both models have moved over the loop's life, for a trend chart.

        Args:
            start: The first time to give: seconds on the samples' clock, ISO 8601 or a datetime.
            end: The last.
            points: How many of each model to give at most, from 2 to 10,000.

        Returns:
            Up to 64 points of θ with its standard errors, of which the last is the present, and up
            to 100 of the process model. Both are thinned as they age. The process model gets a
            point at each refit, so only as often as it is asked for.

        Raises:
            InputError: If a time cannot be read, the range runs backwards, or `points` is wrong.

        Example:
            >>> latest = loop.parameters().process[-1]
            >>> latest.t, round(latest.gain.value, 1)
            (749.0, 2.0)
        """
        span = parse_selection({"start": start, "end": end})
        return parameter_history(self._snapshot(), self._findings(), span.start, span.end, points)

    def residuals(self) -> ResidualReport:
        """The correlations of the recursive model's one-step errors, lag by lag.

        Use it to see why `health` doubts a model. Errors that follow past inputs point to a wrong
        delay or too low an order.

        Returns:
            The correlations with their 99 % bounds; empty while there are no samples to judge.

        Example:
            >>> residuals = loop.residuals()
            >>> residuals.lags[0], residuals.lags[-1], list(residuals.input_correlation)
            (-25, 25, ['u'])
        """
        return residual_report(self._snapshot())

    def validate(self, *, u: Any = NO_INPUTS, y: Any) -> Validation:
        """Run the recursive model over other samples, one step ahead and free. Changes nothing.

        This is the fair way to compare model kinds. Judge by the free run, or simulation: one
        step ahead, any model of a quickly sampled loop looks good.

        Args:
            u: The inputs, as for `update`, evenly spaced at the loop's sample time.
            y: The measurements, up to 100,000. A free run needs only the first ones, to find its
                initial state; the rest may be missing.

        Returns:
            Both predictions, with their fits in per cent and their errors in y's units.

        Raises:
            InputError: If the samples cannot be read, or do not outlast the model's longest lag.

        Example:
            >>> other_u = np.repeat([40.0, 48.0, 42.0], 100)
            >>> other_y = 80 + lfilter([0] * 6 + [2 * (1 - pole)], [1, -pole], other_u - 40)
            >>> loop.validate(u=other_u, y=other_y).fit.simulation > 95
            True
        """
        return validate(self._snapshot(), convert({"u": u, "y": y}, self._spec))

    def history(self) -> Record:
        """The retained samples, for the methods of `loopid.batch`.

        Values are kept in single precision. Unless the loop was made with `keep_all`, a long
        history has gaps where the least informative samples were let go.

        Returns:
            A `loopid.batch.Record` of the times, the inputs and the measurement.

        Example:
            >>> record = loop.history()
            >>> record.inputs, record.sample_time, float(record.u.max())
            (['u'], 1.0, 55.0)
        """
        return record_of(self._snapshot())

    def signals(self, *, points: int = 2000) -> Signals:
        """The latest retained samples with their setpoint and mode, at the full rate, for a chart.

        Nothing is fitted or averaged, so a plot of y against u shows the valve's every slip.

        Args:
            points: How many samples to give at most, from 2 to 10,000.

        Returns:
            Times, inputs by name, measurement, setpoint and mode. Values are kept in single
            precision, and a missing one is None.

        Raises:
            InputError: If `points` is out of range.

        Example:
            >>> latest = loop.signals(points=3)
            >>> latest.t, latest.u
            ([747.0, 748.0, 749.0], {'u': [45.0, 45.0, 45.0]})
        """
        return latest_signals(self._snapshot().history, self._spec.inputs, points)

    def step_response(
        self,
        *,
        input: str | None = None,
        duration: float | None = None,
        points: int = 200,
        selection: SelectionLike = None,
    ) -> TimeResponse:
        """The process model's answer to a unit step of an input, with its 95 % band.

        Args:
            input: The name of the input to step. Left out, the first.
            duration: Seconds, or a timedelta. Left out, until a little after it has settled.
            points: How many evenly spaced times, up to 10,000.
            selection: The data and the kind to fit, as a `Selection` or a mapping of the
                arguments of `process`. Left out, the loop's model is used.

        Returns:
            The change of y per unit of u, against seconds from the step. It is given for a model
            of any grade, so look at `trusted`.

        Raises:
            NoModelError: If there is no process model.
            InputError: If the input is unknown, or another argument is out of range.

        Example:
            One lag after the dead time, it has come 63 % of the way to the gain:

            >>> step = loop.step_response(duration=25, points=6)
            >>> step.t[-1], round(step.y.value[-1] / 2, 2)
            (25.0, 0.63)
        """
        return response.step(self._selected(parse_selection(selection)), input, duration, points)

    def empirical_response(
        self,
        *,
        input: str | None = None,
        duration: float | None = None,
        points: int = 200,
        selection: SelectionLike = None,
    ) -> TimeResponse:
        """The step response that the fitted samples show, with no form assumed.

        It is a regularised impulse response, summed. Where `step_response` leaves its band, the
        plant has dynamics that the model lacks. The errors are the same as there.

        Args:
            input: The name of the input to step. Left out, the first.
            duration: Seconds, or a timedelta. Left out, until a little after it has settled.
            points: How many evenly spaced times, up to 10,000.
            selection: The data and the kind to fit, as for `step_response`.

        Example:
            >>> round(loop.empirical_response(duration=200).y.value[-1], 1)
            2.0
        """
        process = self._selected(chosen := parse_selection(selection))
        return response.empirical(self._samples(chosen), process, input, duration, points)

    def impulse_response(
        self,
        *,
        input: str | None = None,
        duration: float | None = None,
        points: int = 200,
        selection: SelectionLike = None,
    ) -> TimeResponse:
        """The process model's answer to a unit impulse, which is the slope of its step response.

        Args:
            input: The name of the input. Left out, the first.
            duration: Seconds, or a timedelta. Left out, until a little after it has settled.
            points: How many evenly spaced times, up to 10,000.
            selection: The data and the kind to fit, as for `step_response`.

        Returns:
            The response and its 95 % band, in units of y per unit of u and per second.

        Raises:
            NoModelError: If there is no process model.
            InputError: If the input is unknown, or another argument is out of range.

        Example:
            >>> impulse = loop.impulse_response(duration=25, points=6)
            >>> round(impulse.y.value[-1], 3)  # 2/20 · exp(−1)
            0.037
        """
        return response.impulse(self._selected(parse_selection(selection)), input, duration, points)

    def frequency_response(
        self, *, input: str | None = None, points: int = 200, selection: SelectionLike = None
    ) -> FrequencyResponse:
        """The process model's gain and phase by frequency, with 95 % bands, for a Bode plot.

        Args:
            input: The name of the input. Left out, the first.
            points: How many frequencies, up to 10,000. They are spaced logarithmically, from well
                below the slowest dynamics up to the Nyquist frequency.
            selection: The data and the kind to fit, as for `step_response`.

        Returns:
            Frequencies in rad/s, the magnitude in units of y per unit of u (not in decibels), and
            the phase in degrees, which includes the dead time's.

        Raises:
            NoModelError: If there is no process model.
            InputError: If the input is unknown, or another argument is out of range.

        Example:
            >>> bode = loop.frequency_response()
            >>> round(bode.magnitude.value[0], 1), round(bode.frequency[-1], 2)
            (2.0, 3.14)
        """
        return response.frequency(self._selected(parse_selection(selection)), input, points)

    def simulation(self, *, points: int = 2000, selection: SelectionLike = None) -> Simulation:
        """The retained samples beside the process model's simulation of them, for a chart.

        The simulation is driven by the inputs. The measurements set only its level and its start,
        and an integrator's drift, so a load upset shows as a gap between the two curves.

        Args:
            points: About how many points to give at most. More samples are averaged down.
            selection: The data and the kind to fit, as for `step_response`.

        Returns:
            Times, inputs, setpoint, measurement and simulation. With no process model, the
            simulated values are None.

        Raises:
            InputError: If the selection cannot be read.

        Example:
            >>> chart = loop.simulation()
            >>> round(chart.y[-1]), round(chart.simulated[-1])
            (90, 90)
        """
        chosen = parse_selection(selection)
        return replay(self._samples(chosen), self._selected(chosen), max(points, 2))

    def predict(
        self,
        u: Any,
        *,
        selection: SelectionLike = None,
        source: Literal["process", "recursive"] = "process",
    ) -> TimeResponse:
        """What the measurement will do from the latest sample on, if the inputs move as planned.

        The process model runs in open loop, and the load is taken to stay as it lately was. The
        recursive model predicts for any kind, a regression too, and from the first few samples on.

        Args:
            u: The input at each of the next samples, 1 to 10,000 values with none missing. They
                are values, not changes. With several inputs, a mapping by name.
            selection: The data and the kind to fit, as for `step_response`.
            source: "process" for the process model, or "recursive" for θ and P as they stand.

        Returns:
            y in its units, at times on the samples' clock. The 95 % band covers the doubt in the
            model, and the load and the noise since the last y.

        Raises:
            NoModelError: If there is no such model, or too few recent measurements.
            InputError: If `u`, the selection or the source cannot be read.

        Example:
            The input stands at 45, and the measurement at 90. Raise the input by 5:

            >>> ahead = loop.predict([50.0] * 200)
            >>> ahead.t[0], round(ahead.y.value[0]), round(ahead.y.value[-1])
            (750.0, 90, 100)
        """
        plan = convert({"u": u}, self._spec)["u"]
        chosen = parse_selection(selection)
        if is_recursive(source, chosen):
            return forecast(self._snapshot(), self._known(), plan)
        return predict(self._snapshot(), self._selected(chosen), plan)

    def tune(
        self, tuning: Tuning | Mapping[str, Any] | None = None, *, selection: SelectionLike = None
    ) -> TuningReport:
        """PI or PID settings, with their margins and closed-loop responses.

        By default they are for a PI controller in the ideal form, by the SIMC rule, with times in
        seconds and the gain in units of u per unit of y. Most industrial controllers work in per
        cent of span: for those, give `u_span` and `y_span`, or the gain will be wrong. Name a
        control system's `block` to get the settings by its own names and in its own units.

        If the samples show the present controller, it is judged beside the proposed one, and both
        are replayed under the loop's own recent load.

        Args:
            tuning: The rule and the controller's terms, as a `Tuning` or a mapping of its fields.
                What is left out comes from the spec's `about`, or from a saved fit's own options.
            selection: The data and the kind to fit, as a `Selection` or a mapping of the
                arguments of `process`. Left out, the loop's model is tuned.

        Returns:
            The settings to enter in `proposed.terms`, and the controller's `action`. Read the
            `notes` before you use them. `present` and `replay` are None if they cannot be known.

        Raises:
            NoModelError: If there is no model, or it is not usable and `force` is not set.
            InputError: If the selection cannot be read, or the input is unknown.
            pydantic.ValidationError: If `tuning` is not valid.

        Example:
            >>> advice = loop.tune({"rule": "lambda", "u_span": 100, "y_span": 200})
            >>> advice.action, [(term.name, round(term.value, 1)) for term in advice.proposed.terms]
            ('reverse', [('Kc', 0.8), ('Ti', 20.0)])
        """
        chosen = parse_selection(selection)
        saved = self.saved_fit(chosen.fit).tuning if chosen.fit else None
        asked = completed(tuning, self._spec, saved)
        process, performance = self._selected(chosen), self.performance()
        return tune(process, asked, performance, self._samples(chosen), chosen)

    def export(self, format: ExportFormat = "control", *, selection: SelectionLike = None) -> str:
        """The process model as source text for another tool, with times in seconds.

        A model of any grade is exported, and the first line names the grade. For an object and
        not text, use `process().to_control()` or `process().to_scipy()`.

        Args:
            format: "control" (python-control), "scipy" or "matlab". The first two have no dead
                time, so there it becomes a Padé approximant.
            selection: The data and the kind to fit, as for `step_response`.

        Returns:
            A script that defines `plant`.

        Raises:
            NoModelError: If there is no process model.
            InputError: If the format is unknown, or the selection cannot be read.

        Example:
            >>> print(loop.export("matlab"))  # doctest: +ELLIPSIS
            % A process model from loopid: trusted. Times are seconds.
            plant = [tf([...], [..., 1.0], 'InputDelay', ...)];
            plant.InputName = {'u'};
            <BLANKLINE>
        """
        return export(self._selected(parse_selection(selection)), format)

    def set_estimator(
        self, *, theta: Any = None, p: Any = None, inflate: float | None = None
    ) -> ModelReport:
        """Set θ or P of the recursive model, as after a cleaning or a repair.

        The samples, the history and the process model stay, and an event records the change. If you
        know only that the plant has changed, inflate P, so that θ is soon learnt anew.

        Args:
            theta: The parameters, in the order of `model().names`.
            p: P as `covariance` gives it: a scalar, a diagonal or a matrix.
            inflate: A factor on P, applied last.

        Returns:
            The recursive model as it then stands.

        Raises:
            InputError: If a size is not θ's, `p` is no covariance, or the estimator has a window.
            pydantic.ValidationError: If none is given, or one is not a number in its range.

        Example:
            >>> before = loop.model().std[0]
            >>> round(loop.set_estimator(inflate=100).std[0] / before)
            10
        """
        change = EstimatorChange(theta=theta, p=p, inflate=inflate)
        snapshot = self._bare_snapshot()
        self._pool.write(0, changed(snapshot, change))
        self._keep(findings.steered(self._known(), change, snapshot.as_of))
        return self.model()

    def _selected(self, selection: Selection) -> ProcessReport:
        """The latest such fit is remembered, since several reports are usually drawn from it."""
        if selection.fit:
            return self.saved_fit(selection.fit).process
        found = self._findings()
        if selection.is_empty:
            return findings.report(found)
        snapshot = self._snapshot()
        key = selection, snapshot.samples, found
        if self._last_selected is None or self._last_selected[0] != key:
            self._last_selected = key, findings.selected(snapshot, found, selection)
        return self._last_selected[1]

    def _samples(self, selection: Selection) -> Snapshot:
        """The loop with its history, or with a saved fit's samples in place of that."""
        if not selection.fit:
            return self._snapshot()
        return saved_fits.samples_of(self._bare_snapshot(), self._attachments, selection.fit)

    def _findings(self) -> Findings:
        return self._keep(review_process(self._timeline(), self._known(), thorough=True))

    def _timeline(self) -> Timeline:
        return Timeline(self._snapshot())

    def _with_performance(self) -> Findings:
        timeline = self._timeline()
        known = review_process(timeline, self._known(), thorough=True)
        return self._keep(review_performance(timeline, known, thorough=True))
