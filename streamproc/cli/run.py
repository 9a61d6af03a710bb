"""streamproc run"""

from pathlib import Path
from typing import Annotated

import typer

from streamproc.blocks.arrays import ArraySink
from streamproc.cli import options
from streamproc.display.figures import check_plot_path, save_figure
from streamproc.display.plots import plot_run
from streamproc.display.scope import Scope
from streamproc.display.terminal import live_progress, show
from streamproc.errors import InputError
from streamproc.links.simulation import Simulation
from streamproc.scenarios.scenario import Scenario
from streamproc.values import as_count

PLOTTED_VECTORS = 4000
REFRESH_SECONDS = 0.25


def run(
    scenario: options.ScenarioFile = None,
    channel: options.Channel = None,
    noise: options.Noise = None,
    covariance: options.Covariance = None,
    power: options.Power = None,
    snr: options.Snr = None,
    scheme: options.Scheme = None,
    modulation: options.Modulation = None,
    target_ber: options.TargetBer = None,
    coherence: options.Coherence = None,
    csi_error: options.CsiError = None,
    vectors: Annotated[int | None, options.count_option("Channel uses to run. 1e6 by default.")] = None,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    plot: options.Plot = None,
    rate: Annotated[
        float | None, typer.Option(metavar="VECTORS_PER_S", help="Pace the link in real time.")
    ] = None,
    record: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the signals as SigMF.")] = None,
    scope: Annotated[bool, options.flag("--scope", "Watch and steer the link in a window.")] = False,
    merge: Annotated[
        bool, options.flag("--merge/--no-merge", "Multiply out neighbouring matrix blocks.")
    ] = True,
    json: options.Json = False,
) -> None:
    """Stream a link, and measure each sub-channel's BER beside theory. With no link, run a 4×4 demo."""
    link = options.scenario_from(locals())
    options.check_distinct(locals(), "plot")
    if vectors is not None:
        as_count("vectors", vectors)
    if plot:
        check_plot_path(plot)
    if record and scope:
        raise InputError("--record and --scope cannot be combined: the scope's controls restart the link")
    sinks: list[ArraySink] = []

    def build(link: Scenario) -> Simulation:
        simulation = Simulation(link, seed=seed, rate=rate, merge=merge)
        sinks[:] = [ArraySink(PLOTTED_VECTORS) for _ in simulation.users] if plot else []
        for user, sink in zip(simulation.users, sinks, strict=False):
            simulation.graph.connect(user.decoded, sink)
        if record:
            simulation.record(record)
        return simulation

    window = (
        Scope(link, build, lambda simulation: simulation.start(vectors, threads=threads)) if scope else None
    )
    simulation = window.simulation if window else build(link)
    interrupted = False
    try:
        window.run() if window else _watch(simulation, vectors or simulation.default_vectors, threads)
    except KeyboardInterrupt:
        interrupted = True
    report = (window.simulation if window else simulation).report()
    show(report, json)
    if plot:
        save_figure(plot_run(report, [sink.data for sink in sinks]), plot)
    if interrupted:
        raise KeyboardInterrupt


def _watch(simulation: Simulation, vectors: int, threads: int | None) -> None:
    simulation.start(vectors, threads=threads)
    with simulation.graph as graph, live_progress(vectors) as update:
        while not graph.wait(REFRESH_SECONDS):
            report = simulation.report()
            update(report.vectors, report)
