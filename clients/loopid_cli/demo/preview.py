"""A first model, fitted in this process while a new install's server compiles its kernels."""

from loopid import LoopSpec
from loopid_cli import display
from loopid_cli.compilation import fed_loop
from loopid_cli.demo.controlled import SAMPLE_TIME
from loopid_cli.demo.plants import samples, small_plant

# Some twenty moves of the first loop's setpoint.
SAMPLES = 1000


def preview() -> None:
    simulated, out = small_plant()[0], display.console()
    record = samples([simulated], SAMPLES)[simulated.name]
    spec = LoopSpec(sample_time=SAMPLE_TIME, labels=simulated.labels())
    loop, _ = fed_loop(spec, SAMPLES, lambda rows: {k: v[rows] for k, v in record.items()})
    out.print(f"While the server compiles, here is {simulated.name} as `loopid fit` shows it.")
    out.print(f"{spec.labels.description}.")
    display.show_process(loop.process(), [])
