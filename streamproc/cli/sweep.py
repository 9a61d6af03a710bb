"""streamproc sweep"""

from pathlib import Path
from typing import Annotated, Any

from streamproc.cli import options
from streamproc.cli.options import OUTPUT, count_option, file_option, option
from streamproc.cli.outputs import check_outputs, deliver
from streamproc.display.figures import save_figure
from streamproc.display.terminal import live_progress
from streamproc.errors import InputError, RunError
from streamproc.formats.atomic import write_atomically


@options.with_link_options
def sweep(
    scenario: options.ScenarioFile = None,
    snr: options.SnrRange = None,
    scheme: options.Schemes = None,
    errors: Annotated[int, count_option("Stop a point once every stream has this many errors.")] = 100,
    vectors: Annotated[int, count_option("Or stop it after this many vectors.")] = 100_000_000,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    cluster: Annotated[str | None, option("ADDRESS", "A Dask scheduler, or local.")] = None,
    out: Annotated[
        Path | None, file_option("Keep results in this JSON file, and resume from it.", OUTPUT)
    ] = None,
    csv: Annotated[Path | None, file_option("Save a row for each stream of each point.", OUTPUT)] = None,
    plot: options.Plot = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Measure BER curves: each stream's BER against SNR, with intervals and theory."""
    from streamproc.display.plots import plot_sweep
    from streamproc.sweeps import sweep as sweeping
    from streamproc.sweeps.report import SweepReport

    if snr is None:
        raise InputError("give --snr a range, such as 0:2:20")
    link = options.scenario_from(scenario, flags)
    check_outputs(options.link_files(scenario, flags), out=out, csv=csv, plot=plot)
    snrs = sweeping.snr_values(snr)
    schemes = [link.scheme] if scheme is None else scheme.split(",")
    report = SweepReport([])
    ending: BaseException | None = None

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
        ending = interrupt
    except (InputError, RunError, MemoryError) as error:
        if not report.points:
            raise
        ending = error  # hours of points are not thrown away because a later one failed
    files = [
        (csv, lambda path: write_atomically(path, report.to_csv().encode())),
        (plot, lambda path: save_figure(plot_sweep(report), path)),
    ]
    deliver(report, json, *(files if report.points else []), ending=ending)
