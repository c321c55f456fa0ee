"""From the process models of several loops to one matrix."""

from collections.abc import Mapping, Sequence

from loopid.errors import InputError, NoModelError
from loopid.matrix.pairing import paired
from loopid.reports.base import Reason
from loopid.reports.codes import Code
from loopid.reports.matrix import MatrixReport
from loopid.reports.process import Channel, ProcessReport

MOST_OUTPUTS = 32
# Sample times within this share are those of one clock.
SAME_CLOCK = 0.01


def gain_matrix(
    processes: Mapping[str, ProcessReport], inputs: Sequence[str] | None = None
) -> MatrixReport:
    """Join loops that share their inputs, and say which input should control which output.

    The relative gains are Bristol's (1966). The pairing is the one whose relative gains are nearest
    to 1, among those in which all are positive.

    Args:
        processes: Each loop's `process()`, by the name of its output. At most 32.
        inputs: The inputs to take, which every loop must have. Left out, all of them.

    Returns:
        The cells with their grades. If the matrix is not square, has an untested cell or is nearly
        singular, it has no relative gains and no pairing, and `reasons` say what would give them.

    Raises:
        InputError: If the loops have different inputs, or only some have times in seconds.
        NoModelError: If a loop has no process model yet.

    Example:
        Two heaters warm each other's sensors by a third:

        >>> u = np.repeat(np.random.default_rng(0).choice([0.0, 10.0], (40, 2)), 30, axis=0)
        >>> lag = np.append(0, 0.1 * 0.9 ** np.arange(99))
        >>> warmth = np.column_stack([np.convolve(one - one[0], lag)[:1200] for one in u.T])
        >>> loops = {name: Loop({"inputs": ["Q1", "Q2"]}) for name in ("T1", "T2")}
        >>> for loop, gains in zip(loops.values(), [(3, 1), (1, 3)]):
        ...     _ = loop.update(u=u, y=20 + warmth @ gains)
        >>> matrix = gain_matrix({name: loop.process() for name, loop in loops.items()})
        >>> matrix.pairing, round(matrix.rga[0][0].value, 1)
        ({'T1': 'Q1', 'T2': 'Q2'}, 1.1)
    """
    if not 1 <= len(processes) <= MOST_OUTPUTS:
        raise InputError("loop", f"must name from 1 to {MOST_OUTPUTS} loops")
    for name, process in processes.items():
        if not process.inputs:
            why = process.reasons[0].message if process.reasons else ""
            raise NoModelError(f"The loop {name} has no process model yet. {why}")
    columns = _columns(processes, inputs)
    cells = {
        name: {column: _graded(process, column) for column in columns}
        for name, process in processes.items()
    }
    doubts = [
        Reason(code=Code.UNTRUSTED_CELLS, message=_untrusted(name, loose, processes[name]))
        for name, row in cells.items()
        if (loose := [key for key, cell in row.items() if cell.grade in ("rough", "unknown")])
    ]
    rga, pairing, reasons = paired(cells)
    return MatrixReport(
        outputs=list(cells),
        inputs=columns,
        cells=cells,
        rga=rga,
        pairing=pairing,
        trusted=not doubts,
        sample_time=max(process.sample_time or 1.0 for process in processes.values()),
        reasons=[*doubts, *_clocks(processes), *reasons],
    )


def _columns(processes: Mapping[str, ProcessReport], wanted: Sequence[str] | None) -> list[str]:
    every = list(dict.fromkeys(name for process in processes.values() for name in process.inputs))
    shared = [name for name in every if all(name in one.inputs for one in processes.values())]
    columns = list(dict.fromkeys(wanted or every))
    if (missing := next((name for name in columns if name not in shared), None)) is None:
        return columns
    loop = next(name for name, process in processes.items() if missing not in process.inputs)
    choice = (
        f"Choose from those that all have: {', '.join(shared)}" if shared else "They share none"
    )
    raise InputError("inputs", f"the loop {loop} has no input {missing}. {choice}")


def _graded(process: ProcessReport, name: str) -> Channel:
    """A report that was stored before inputs had grades has only that of the whole."""
    cell = process.inputs[name]
    grade = cell.grade or ("trusted" if process.trusted else "rough")
    return cell.model_copy(update={"grade": grade})


def _untrusted(loop: str, inputs: list[str], process: ProcessReport) -> str:
    own = (one for one in process.reasons if any(name in one.message for name in inputs))
    why = next(own, None) or next(iter(process.reasons), None)
    return (
        f"The effect on {loop} of {', '.join(inputs)} is not trusted. {why.message if why else ''}"
    )


def _clocks(processes: Mapping[str, ProcessReport]) -> list[Reason]:
    counted = [
        name
        for name, process in processes.items()
        if any(reason.code == Code.SAMPLE_TIME_ASSUMED for reason in process.reasons)
    ]
    if 0 < len(counted) < len(processes):
        message = (
            f"{counted[0]} has its times in samples and another in seconds: give it a sample time"
        )
        raise InputError("loop", message)
    if counted:
        return [r for r in processes[counted[0]].reasons if r.code == Code.SAMPLE_TIME_ASSUMED]
    steps = {name: process.sample_time or 1.0 for name, process in processes.items()}
    if max(steps.values()) < (1 + SAME_CLOCK) * min(steps.values()):
        return []
    listed = ", ".join(f"{name} every {step:.3g} s" for name, step in steps.items())
    message = (
        f"The loops are sampled on different clocks: {listed}. All the cells are in seconds, and "
        "can be used together if the inputs are the same signals."
    )
    return [Reason(code=Code.DIFFERENT_CLOCKS, message=message)]
