"""The part of `Loop` that takes samples, and keeps, saves and restores its state."""

import weakref
from collections.abc import Callable, Mapping
from functools import cached_property
from math import isfinite, nan
from typing import Any, Self, cast

import numpy as np

from loopid.arrays import Floats, Struct
from loopid.corrections.correction import Correction
from loopid.corrections.patch import with_spec
from loopid.corrections.rewind import rewound
from loopid.engine.backfill import backfill
from loopid.engine.codec import FINDINGS, decode_export, encode, page_name, read_findings
from loopid.engine.filtering import filtered
from loopid.engine.pool import PageSink, Pool
from loopid.engine.shape import shape_of
from loopid.engine.snapshot import Snapshot, p_of
from loopid.engine.stepper import Stepper, theta_reader
from loopid.history.pages import FINE_PAGE_SLOTS
from loopid.history.record import page_slots_in_use
from loopid.models.kind import FIRST_ROW
from loopid.recursive.readout import Detail
from loopid.reports.filtered import Filtered
from loopid.reports.process import Findings, ProcessReport
from loopid.reports.service import Receipt
from loopid.samples import NO_INPUTS, Samples, read_samples
from loopid.specs.loop import LoopSpec
from loopid.specs.patch import patched
from loopid.specs.selection import Time, parse_rewind
from loopid.times import MAX_TIME

# The receipts of one sample: a duplicate, and a new one.
_ONE = Receipt(accepted=0, duplicates=1), Receipt(accepted=1, duplicates=0)
_NUMBERS = frozenset({float, int, np.float64, np.int64})
# What a loop makes at its first use, and which is tied to the memory of its pool.
_BOUND = "_stepper", "_read_theta"


class LoopState:
    """A pool of one loop, with its pages of history and its findings. `Loop` adds the reports."""

    def __init__(
        self, spec: LoopSpec | Mapping[str, Any] | None = None, *, keep_all: bool = False
    ) -> None:
        self._keep_all = keep_all
        self._spec = LoopSpec.model_validate({} if spec is None else spec)
        self.reset()

    @property
    def spec(self) -> LoopSpec:
        """The `LoopSpec` with its defaults filled in. To change it, see `patch`.

        Example:
            >>> loop.spec.sample_time, loop.spec.model.kind
            (1.0, 'arx')
        """
        return self._spec

    def update(
        self,
        *,
        u: Any = NO_INPUTS,
        y: Any,
        t: Any = None,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
    ) -> Receipt:
        """Take one sample as scalars, or many as arrays of equal length.

        Send samples in order of time. One at or before the loop's latest time is a duplicate and
        is not applied, so resending is safe if you give `t`, and of samples that share a stamp only
        the first is kept. Samples stamped far ahead are taken back if later ones carry on from
        before them. One sample of floats takes a few microseconds. Arrays are some twenty times
        quicker for each: those of NumPy, pandas or polars, or any other sequence. A call with tens
        of thousands of samples uses a second thread, which has ended when it returns.

        Args:
            u: The input, usually the controller's output. With several inputs, a mapping or a data
                frame by the names in the spec. Leave it out only for a model kind with no input.
            y: The measurement. In it and in `u`, None, NaN, NA or a masked value is missing, and
                True and False are 1 and 0.
            t: Seconds (not milliseconds), ISO 8601, datetimes or timedeltas; a date without a zone
                is UTC. Left out, the time index of pandas signals. With no such index, each sample
                comes one sample time after the last.
            sp: The setpoint, in y's units. With `auto`, it helps to tell a test from regulation.
            auto: Whether the controller is in automatic.
            weight: Divides the sample's noise variance in the recursive model; 1 if left out. The
                process model heeds only 0. A scalar `sp`, `auto` or `weight` applies to all.
            running: False while the unit is down. No model learns from such samples.

        Returns:
            How many samples were accepted, and how many were duplicates.

        Raises:
            InputError: If a value is infinite or no number, the lengths or the time indexes
                differ, or the inputs are not the spec's. No sample of the call is then applied.

        Example:
            >>> loop.update(t=750, u=45.0, y=90.02)
            Receipt(accepted=1, duplicates=0)
            >>> loop.update(t=[750, 751, 752], u=[45, 45, 45], y=[90.02, None, 89.97])
            Receipt(accepted=2, duplicates=1)
        """
        if (
            isinstance(y, float)
            and isfinite(y)
            and weight is None
            and running is None
            and (t is None or (type(t) in _NUMBERS and -MAX_TIME <= t <= MAX_TIME))
            and (sp is None or (isinstance(sp, float) and isfinite(sp)))
            and (auto is None or type(auto) is bool)
        ):
            time, mode = nan if t is None else t, nan if auto is None else auto
            setpoint = nan if sp is None else sp
            if (new := self._stepper.update_plain(time, mode, setpoint, y, u)) is not None:
                return _ONE[new]
        samples = self._read(t, u, y, sp, auto, weight, running)
        if samples.length == 1:
            self._stepper.write(*samples.columns)
            return _ONE[self._stepper.update()]
        accepted = backfill(self._pool, samples, self._keep_page)
        return Receipt(accepted=accepted, duplicates=samples.length - accepted)

    def filter(
        self,
        *,
        u: Any = NO_INPUTS,
        y: Any,
        t: Any = None,
        sp: Any = None,
        auto: Any = None,
        weight: Any = None,
        running: Any = None,
    ) -> Filtered:
        """Take samples as `update` does, and return the estimate after each of them.

        Use it to plot θ over a record, or to try an estimator before you rely on it. For the kinds
        arx, ar, fir and a plain regression, a sample takes some microseconds. For the others,
        and with `bounds`, it takes up to a millisecond.

        Args:
            u: The input, as for `update`.
            y: The measurement.
            t: The times.
            sp: The setpoint.
            auto: Whether the controller is in automatic.
            weight: Divides the sample's noise variance.
            running: False while the unit is down.

        Returns:
            Arrays with a row for each sample: `prediction`, `innovation`, `innovation_std`,
            `theta`, `std` and `dc_gain`. NaN marks what does not exist yet.

        Raises:
            InputError: As `update` does. No sample of the call is then applied.

        Example:
            >>> rows = Loop({"sample_time": 1.0}).filter(u=u, y=y)
            >>> len(rows.dc_gain), float(rows.dc_gain[-1].round(1))
            (750, 2.0)
        """
        table = self._read(t, u, y, sp, auto, weight, running).table()
        return filtered(self._spec, self._pool, self._stepper, table)

    @property
    def theta(self) -> Floats:
        """The recursive model's parameters θ as they stand, as a new array.

        They are `model().theta`, in the order of `model().names`. This takes about a microsecond,
        so read it at every sample if you like. It takes a millisecond or more while a bound binds,
        or during a kind's warm start. Where the data choose the orders, its length can change.

        Example:
            >>> loop.theta.tolist() == loop.model().theta
            True
        """
        return self._read_theta()

    @property
    def p(self) -> Floats:
        """The estimator's matrix P as it stands, as a new array in the order of `theta`.

        It is `covariance().p`: for least squares in units of the noise variance, and for a Kalman
        filter the covariance of θ itself.

        Example:
            >>> loop.p.shape == (len(loop.theta), len(loop.theta))
            True
        """
        if (kind := self._pool.shape.quick) is None:
            return self._bare_snapshot().p
        found = kind.estimates(self._pool.arrays, FIRST_ROW, Detail.ROOT)
        variance = None if np.isnan(found.noise_variance[0]) else float(found.noise_variance[0])
        return p_of(self._spec, found.root[0, : found.sizes[0]], variance)

    def freeze(self) -> None:
        """Hold the recursive model's θ until `resume`, as during maintenance.

        Samples are still taken. `health` shows how the held model fits them, and an event says when
        the plant has left it. P is held too, except that a Kalman filter's grows as time passes. To
        keep a range of time out of the process model, give `exclude` to `process`.

        Example:
            >>> loop.freeze()
            >>> held = loop.model().theta
            >>> receipt = loop.update(u=u, y=y + 5)
            >>> loop.model().theta == held
            True
        """
        self._pool.freeze(0, True)

    def resume(self) -> None:
        """Learn again after `freeze`, from the next sample on. If not frozen, do nothing.

        Example:
            >>> loop.freeze()
            >>> loop.resume()
            >>> loop.model().frozen
            False
        """
        self._pool.freeze(0, False)

    def reset(self) -> None:
        """Forget every sample, both models, events, baseline and saved fits. The spec stays.

        Do so if the scan rate changes. To take back only the latest samples, see `rewind`.

        Example:
            >>> loop.reset()
            >>> loop.model().samples
            0
        """
        self._load(shape_of(self._spec).new_row(self._spec), {})

    def patch(self, changes: Mapping[str, Any]) -> LoopSpec:
        """Change part of the spec, and keep the samples, the days, the events and the baseline.

        A new `forgetting` or noise keeps θ and P. With a new structure, kind, prior or window, they
        are learnt again from the retained history.

        Args:
            changes: A JSON merge patch: the fields to change, with None for a field's default.

        Returns:
            The new spec.

        Raises:
            InputError: If the result is no valid spec, or has other inputs or another sample time
                than the loop's samples. Nothing is then changed.

        Example:
            >>> loop.patch({"estimator": {"forgetting": 0.999}}).estimator.forgetting
            0.999
            >>> loop.model().samples
            750
        """
        if (spec := patched(self._spec, changes)) != self._spec:
            drops = self._pool.drops.copy()
            self._correct(with_spec(self._snapshot(), self._known(), spec))
            self._pool.drops[:] = drops
        return self._spec

    def rewind(self, to: Time) -> None:
        """Take back the samples after a time, so that corrected ones can be sent in their place.

        What was learnt from them goes too: θ and P are learnt again from the retained history, and
        the process model is refitted. An event records it. With no later sample, nothing changes.

        Args:
            to: The last time to keep: seconds on the samples' clock, ISO 8601 or a datetime.

        Raises:
            InputError: If the time cannot be read, or is before the retained history.

        Example:
            >>> loop.rewind(599)
            >>> loop.update(t=np.arange(600, 750), u=u[600:], y=y[600:])
            Receipt(accepted=150, duplicates=0)
        """
        if correction := rewound(self._snapshot(), self._known(), parse_rewind(to).to):
            self._correct(correction)

    def export_state(self) -> bytes:
        """Everything about the loop, for `Loop.from_state` or a server's import.

        Returns:
            The spec, both models, events, baseline and saved fits, and the bounded history. What
            `keep_all` has retained beyond that is left out.

        Example:
            >>> saved = loop.export_state()  # to keep it: Path("TIC-101.state").write_bytes(saved)
            >>> Loop.from_state(saved).model() == loop.model()
            True
        """
        return encode(self._spec, self._pool.copy(0), self._attachments)

    @classmethod
    def from_state(cls, state: bytes) -> Self:
        """A loop that carries on, bit for bit, from where another was exported.

        Args:
            state: From `export_state`, or from a server's export of a loop.

        Returns:
            A new loop, without `keep_all`.

        Raises:
            StateError: If the bytes are damaged, or of a format that this version cannot open.

        Example:
            >>> copy = Loop.from_state(loop.export_state())
            >>> copy.update(t=[749, 750], u=[45, 45], y=[90.0, 90.1])
            Receipt(accepted=1, duplicates=1)
        """
        spec, row, attachments = decode_export(state)
        loop = cls(spec)
        loop._load(row, attachments)
        return loop

    def _read(
        self, t: Any, u: Any, y: Any, sp: Any, auto: Any, weight: Any, running: Any
    ) -> Samples:
        fields = {
            "t": t,
            "u": u,
            "y": y,
            "sp": sp,
            "auto": auto,
            "weight": weight,
            "running": running,
        }
        return read_samples(fields, self._spec)

    def _load(self, row: Struct, attachments: dict[str, bytes]) -> None:
        self._pool = Pool(shape_of(self._spec))
        self._pool.add(row)
        self._attachments = attachments
        self._archive: list[bytes] = []
        self._last_selected: tuple[object, ProcessReport] | None = None
        self._last_surveyed: tuple[bytes | None, Findings] | None = None
        for name in _BOUND:
            self.__dict__.pop(name, None)

    def _correct(self, correction: Correction) -> None:
        self._spec, attachments = correction.spec, self._attachments | correction.attachments()
        for page_slot in set(page_slots_in_use(self._pool.copy(0))) - set(
            page_slots_in_use(correction.row)
        ):
            del attachments[page_name(page_slot)]
        self._load(correction.row, attachments)
        self._archive = list(correction.archive)
        for page_slot, page in correction.pages.items():
            self._keep_page(0, page_slot, page)

    def __getstate__(self) -> dict[str, Any]:
        """The arrays go as bytes: joblib and Ray would put arrays in read-only, shared memory."""
        state = {name: value for name, value in self.__dict__.items() if name not in _BOUND}
        return state | {"_pool": (self._pool.copy(0).tobytes(), self._pool.drops.tobytes())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state | {"_last_surveyed": None})
        (row, drops), self._pool = state["_pool"], Pool(shape_of(self._spec))
        self._pool.add(np.ndarray((), self._pool.shape.dtype, row))
        self._pool.drops[:] = np.frombuffer(drops, self._pool.drops.dtype)
        self._attachments, self._archive = dict(self._attachments), list(self._archive)

    @cached_property
    def _stepper(self) -> Stepper:
        keep = weakref.WeakMethod(self._keep_page)  # so that an unused loop is freed at once
        return Stepper(self._spec, self._pool, lambda *page: cast(PageSink, keep())(*page))

    @cached_property
    def _read_theta(self) -> Callable[[], Floats]:
        return theta_reader(self._spec, self._pool)

    def _bare_snapshot(self) -> Snapshot:
        """Without the history, which the recursive model's own reports do not read."""
        return Snapshot(self._spec, self._pool.copy(0))

    def _known(self) -> Findings:
        return read_findings(self._attachments.get(FINDINGS))

    def _keep(self, found: Findings) -> Findings:
        self._attachments[FINDINGS] = found.model_dump_json().encode()
        return found

    def _keep_page(self, _row: int, page_slot: int, page: bytes) -> None:
        self._attachments[page_name(page_slot)] = page
        if self._keep_all and page_slot < FINE_PAGE_SLOTS:
            self._archive.append(page)

    def _snapshot(self) -> Snapshot:
        row = self._pool.copy(0)
        pages = {
            page_slot: self._attachments[page_name(page_slot)]
            for page_slot in page_slots_in_use(row)
        }
        return Snapshot(self._spec, row, pages, tuple(self._archive), self._pool.drops[0].copy())
