"""streamproc capacity"""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from streamproc.cli import options
from streamproc.cli.options import OUTPUT, count_option, file_option, number_option
from streamproc.cli.outputs import check_outputs, deliver_curves
from streamproc.errors import InputError

FOR_BITS = "ebn0", "modulation", "target_ber", *(row[0] for row in options.LINK_OPTIONS["Code"])


@partial(options.with_link_options, hidden=FOR_BITS)
def capacity(
    scenario: options.ScenarioFile = None,
    snr: options.SnrRange = None,
    scheme: options.Schemes = None,
    outage: Annotated[
        float | None, number_option("P", "Add the rate that is lost with this probability.")
    ] = None,
    draws: Annotated[
        int | None, count_option("Channels to average over. A whole stack, or up to 1e5.")
    ] = None,
    seed: options.Seed = 0,
    csv: Annotated[Path | None, file_option("Save a row for each point.", OUTPUT)] = None,
    plot: options.Plot = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Compute ergodic and outage capacity, and each scheme's rate, against SNR. No symbols are sent."""
    from streamproc.display.rates import plot_capacity
    from streamproc.sweeps.capacity import capacity_curve
    from streamproc.sweeps.ranges import scheme_names, snr_values

    if snr is None or flags["ebn0"] is not None:
        raise InputError("give --snr a range, such as 0:2:20. With no bits sent, there is no --ebn0")
    link = options.scenario_from(scenario, flags)
    check_outputs(options.link_files(scenario, flags), csv=csv, plot=plot)
    snrs, schemes = snr_values(snr), scheme_names(scheme, link.scheme)
    deliver_curves(
        lambda progress: capacity_curve(
            link, snrs, schemes=schemes, outage=outage, draws=draws, seed=seed, progress=progress
        ),
        len(snrs) * len(schemes),
        plot_capacity,
        csv=csv,
        plot=plot,
        as_json=json,
    )
