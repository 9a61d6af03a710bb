"""streamproc sweep"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from streamproc.cli import options
from streamproc.cli.options import OUTPUT, count_option, file_option, option
from streamproc.cli.outputs import check_outputs, deliver_curves
from streamproc.errors import InputError


@options.with_link_options
def sweep(
    scenario: options.ScenarioFile = None,
    snr: options.SnrRange = None,
    ebn0: Annotated[str | None, option("RANGE", "In place of --snr: per information bit.")] = None,
    scheme: options.Schemes = None,
    errors: Annotated[int, count_option("Stop a point at this many bit errors, or block errors.")] = 100,
    stop_on: Annotated[str, option("each|total", "Count them in each stream, or in all together.")] = "each",
    vectors: Annotated[int, count_option("Or stop it after this many vectors.")] = 100_000_000,
    seed: options.Seed = 0,
    threads: options.Threads = None,
    cluster: Annotated[str | None, option("ADDRESS", "A Dask scheduler, or local.")] = None,
    out: Annotated[Path | None, file_option("Keep results in this JSON file, and resume.", OUTPUT)] = None,
    csv: Annotated[Path | None, file_option("Save a row for each stream of each point.", OUTPUT)] = None,
    plot: options.Plot = None,
    quantity: options.Quantity = None,
    streams: options.Streams = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Measure error rates or goodput against SNR, with intervals and theory."""
    from streamproc.display.curves import as_quantity, plot_sweep
    from streamproc.sweeps.ranges import scheme_names, snr_values
    from streamproc.sweeps.report import SweepReport
    from streamproc.sweeps.sweep import sweep as measure

    if (snr is None) == (ebn0 is None):
        raise InputError("give a range, such as 0:2:20, to either --snr or --ebn0")
    link = options.scenario_from(scenario, flags)
    check_outputs(options.link_files(scenario, flags), out=out, csv=csv, plot=plot)
    values = snr_values(snr or "") if ebn0 is None else snr_values(ebn0, "ebn0")
    schemes = scheme_names(scheme, link.scheme)
    deliver_curves(
        lambda progress: measure(
            link,
            values,
            schemes=schemes,
            errors=errors,
            vectors=vectors,
            seed=seed,
            threads=threads,
            out=out,
            cluster=cluster,
            progress=progress,
            stop_on=stop_on,
            ebn0=ebn0 is not None,
        ),
        len(values) * len(schemes),
        partial(plot_sweep, quantity=as_quantity(quantity), streams=streams),
        csv=csv,
        plot=plot,
        as_json=json,
        empty=SweepReport([]),
    )
