"""The options that commands share, and the scenario that they describe."""

import os
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import typer

from streamproc.errors import InputError
from streamproc.scenarios.demo import DEMO
from streamproc.scenarios.matrix_values import files_named
from streamproc.scenarios.scenario import Scenario
from streamproc.scenarios.scenario_file import load_scenario, overridden, scenario_files

LINK_KEYS = (
    "channel",
    "noise",
    "covariance",
    "power",
    "snr",
    "scheme",
    "modulation",
    "target_ber",
    "coherence",
    "csi_error",
)


def count(text: str | int) -> int:
    """A whole number, also when written as 1e8."""
    try:
        number = Decimal(text)
        if number.is_finite() and number.adjusted() < 30 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number such as 1000 or 1e8")


def link_option(text: str, metavar: str, **settings: Any) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel="Link (these win over the scenario)", **settings
    )


def count_option(text: str) -> Any:
    return typer.Option(help=text, metavar="N", parser=count)


def file_option(text: str) -> Any:
    return typer.Option(help=text, metavar="FILE")


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, metavar="")  # or the help would show it as taking a value


ScenarioFile = Annotated[Path | None, typer.Argument(metavar="SCENARIO.toml", help="A link or a network.")]
Channel = Annotated[str | None, link_option('H: a file, "1 0.5j; 0 1", rayleigh:4x4 or rician:4x4,k=3.', "M")]
Noise = Annotated[str | None, link_option("Noise covariance, or one power. The identity by default.", "M")]
Covariance = Annotated[str | None, link_option("Transmit covariance, or identity.", "M")]
Power = Annotated[float | None, link_option("Linear power to water-fill. 1 by default.", "P")]
Snr = Annotated[float | None, link_option("Scale the noise to this power ÷ noise per antenna.", "DB")]
Scheme = Annotated[str | None, link_option("diagonal (default), svd, zf, mmse, mmse-sic or ucd.", "NAME")]
Modulation = Annotated[
    str | None, link_option("bpsk, qpsk (default), 8qam … 4096qam, a comma list, auto or gaussian.", "NAME")
]
TargetBer = Annotated[float | None, link_option("The BER that auto must meet. 1e-3 by default.", "B")]
Coherence = Annotated[int | None, link_option("Vectors per channel draw. 100 by default.", "N", parser=count)]
CsiError = Annotated[float | None, link_option("Design from a channel estimate with this error.", "VARIANCE")]
Seed = Annotated[int, count_option("Fixes every random draw.")]
Threads = Annotated[int | None, count_option("All cores by default. The counts do not depend on it.")]
Plot = Annotated[Path | None, file_option("Save a plot as .png, .pdf or .svg.")]
Json = Annotated[bool, flag("--json", "Print one JSON object in place of tables.")]


def scenario_from(arguments: Mapping[str, Any], **instead: Any) -> Scenario:
    """The scenario file, or else the flags' channel, or else the demo, with the flags laid over it."""
    flags = {key: value for key in LINK_KEYS if (value := instead.get(key, arguments[key])) is not None}
    if arguments["scenario"] is not None:
        return load_scenario(arguments["scenario"], **flags)
    return Scenario(**flags) if "channel" in flags else overridden(DEMO, **flags)


def check_distinct(arguments: Mapping[str, Any], *outputs: str) -> None:
    """Refuse an output that would overwrite an input or another output."""
    inputs = files_named([arguments[name] for name in ("channel", "noise", "covariance")], Path())
    if arguments["scenario"] is not None:
        inputs += scenario_files(arguments["scenario"])
    roles = dict.fromkeys(map(os.path.realpath, inputs), "an input")
    for name in outputs:
        if (path := arguments[name]) is not None:
            own = f"the --{name} file"
            if (role := roles.setdefault(os.path.realpath(path), own)) != own:
                raise InputError(f"--{name} would overwrite {path}, which is {role}")
