"""Every family of records by name, and the seeding that makes each record repeatable."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from . import actuators, awkward, closed_loop, cycling, nonlinear, open_loop, operations, step_tests
from .records import Record

__all__ = ["DUE", "FAMILIES", "Grade", "Record", "record"]

Family = Callable[[np.random.Generator], Record]
Grade = Literal["trusted", "usable"]

# Tests as people run them, each with the grade that an engineer could clearly reach from it.
# None asks only that nothing wrong is offered.
_FIELD_TESTS: dict[Family, Grade | None] = {
    step_tests.single_step: "trusted",
    step_tests.step_with_tail: "usable",
    step_tests.unsettled_step: "usable",
    step_tests.second_row_step: "usable",
    step_tests.step_under_drift: None,
    step_tests.setpoint_step: "trusted",
    step_tests.saturating_step: "usable",
    step_tests.step_and_return: "trusted",
    step_tests.staircase: "trusted",
    step_tests.cold_start: "trusted",
    step_tests.pulse: "usable",
    cycling.dosing_pulses: "trusted",
    cycling.relay_from_cold: "usable",
    cycling.on_off_ramp: "usable",
    cycling.cut_mid_cycle: "usable",
    operations.coarse_converter: "trusted",
    operations.slowly_logged_flow: "usable",
    operations.setpoints_in_upsets: "usable",
    operations.input_markers: "trusted",
    operations.shutdown: "trusted",
    operations.gain_doubled: "trusted",
    nonlinear.heavy_stiction: None,
    nonlinear.nonlinear_valve: None,
    nonlinear.runaway: None,
    nonlinear.radiating_heater: "usable",
    actuators.logged_before_clamp: "usable",
    actuators.rate_limited: "usable",
    actuators.flattening_drive: "usable",
    actuators.rests_on_stop: "usable",
    actuators.wide_backlash: "usable",
    actuators.steady_sine: None,
}
DUE: dict[str, Grade | None] = {family.__name__: due for family, due in _FIELD_TESTS.items()}

FAMILIES: dict[str, Family] = {
    family.__name__: family
    for family in (
        open_loop.open_loop_test,
        open_loop.high_order,
        open_loop.high_order_loads,
        open_loop.underdamped,
        open_loop.inverse_response,
        open_loop.lead,
        open_loop.long_dead_time,
        open_loop.no_dead_time,
        open_loop.oversampled,
        open_loop.fast_plant,
        open_loop.open_integrator,
        open_loop.open_loop_loads,
        open_loop.unsteady_start,
        open_loop.sinusoidal_load,
        open_loop.slow_analyser,
        open_loop.heavy_noise,
        open_loop.odd_units,
        open_loop.jitter_and_gaps,
        open_loop.compressed,
        open_loop.dead_time_change,
        open_loop.square_wave,
        open_loop.unrelated_trends,
        open_loop.unrelated_steps,
        closed_loop.setpoint_moves,
        closed_loop.high_order_control,
        closed_loop.level_control,
        closed_loop.moves_with_loads,
        closed_loop.moves_without_tag,
        closed_loop.ramped_setpoint,
        closed_loop.still_with_loads,
        closed_loop.still_without_tag,
        closed_loop.proportional_only,
        closed_loop.slowly_logged,
        closed_loop.sticky_still,
        closed_loop.sticky_moves,
        closed_loop.backlash,
        closed_loop.saturating,
        closed_loop.manual_bumps,
        awkward.slow_tail,
        awkward.slow_tail_control,
        awkward.drum_level,
        awkward.lagging_level,
        awkward.conveyor,
        awkward.filtered_sensor,
        awkward.noisy_input,
        awkward.curved_valve,
        awkward.drifting_input,
        awkward.operator_chasing,
        awkward.cascade_slave,
        awkward.feedforward,
        awkward.rate_changes,
        awkward.two_bumps,
        awkward.clean_test,
        awkward.clean_control,
        *_FIELD_TESTS,
    )
}


def record(name: str, seed: int, i: int) -> Record:
    """Record `i` of a family, the same whichever other records are drawn."""
    return FAMILIES[name](np.random.default_rng([seed, i, *name.encode()]))
