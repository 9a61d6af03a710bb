"""streamproc sweep"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli import options
from streamproc.display.figures import check_plot_path, save_figure
from streamproc.display.plots import plot_sweep
from streamproc.display.terminal import live_progress, show
from streamproc.errors import InputError, RunError
from streamproc.formats.atomic import check_writable, write_atomically
from streamproc.sweeps import sweep as sweeping
from streamproc.sweeps.report import SweepReport


def sweep(
    snr: Annotated[
        str, typer.Option(metavar="START:STEP:STOP", help="In dB, with its end; or a comma list.")
    ],
    scenario: options.ScenarioFile = None,
    channel: options.Channel = None,
    noise: options.Noise = None,
    covariance: options.Covariance = None,
    power: options.Power = None,
    scheme: Annotated[
        str | None, options.link_option("As for run; a comma list compares them.", "NAMES")
    ] = None,
    modulation: options.Modulation = None,
    target_ber: options.TargetBer = None,
    coherence: options.Coherence = None,
    csi_error: options.CsiError = None,
    errors: Annotated[
        int, options.count_option("Stop a point once every stream has this many errors.")
    ] = 100,
    vectors: Annotated[int, options.count_option("Or stop it after this many vectors.")] = 100_000_000,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    out: Annotated[
        Path | None, options.file_option("Keep results in this JSON file, and resume from it.")
    ] = None,
    csv: Annotated[Path | None, options.file_option("Save a row for each stream of each point.")] = None,
    plot: options.Plot = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or local.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Measure BER curves: each stream's BER against SNR, with intervals and theory."""
    link = options.scenario_from(locals(), snr=None, scheme=None)
    options.check_distinct(locals(), "out", "csv", "plot")
    snrs = sweeping.snr_values(snr)
    schemes = [link.scheme] if scheme is None else scheme.split(",")
    if plot:
        check_plot_path(plot)
    if csv:
        check_writable(csv)
    report = SweepReport([])
    ended_by: BaseException | None = None

    def keep(so_far: SweepReport) -> None:
        nonlocal report
        report = so_far
        update(sum(point.stopped_by is not None for point in report.points), report)

    try:
        with live_progress(len(snrs) * len(schemes)) as update:
            report = sweeping.sweep(
                link,
                snrs,
                schemes=schemes,
                errors=errors,
                vectors=vectors,
                seed=seed,
                threads=threads,
                out=out,
                cluster=cluster,
                progress=keep,
            )
    except KeyboardInterrupt as interrupt:
        ended_by = interrupt
    except (InputError, RunError) as error:
        if not report.points:
            raise
        ended_by = error  # hours of points are not thrown away because a later one failed
    show(report, json)
    try:
        if csv and report.points:
            write_atomically(csv, report.to_csv().encode())
        if plot and report.points:
            save_figure(plot_sweep(report), plot)
    except RunError as error:
        if ended_by is None:
            raise
        logging.getLogger("streamproc").warning("%s", error)  # it must not hide why the sweep ended
    if ended_by:
        raise ended_by
