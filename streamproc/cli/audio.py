"""streamproc audio"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamproc.cli import options
from streamproc.display.audio_plot import plot_audio
from streamproc.display.figures import check_plot_path, save_figure
from streamproc.display.terminal import live_progress, show
from streamproc.errors import InputError, RunError
from streamproc.formats.atomic import check_writable, write_atomically
from streamproc.modem.ofdm import LEVEL
from streamproc.modem.packets import MAX_FILE_BYTES

if TYPE_CHECKING:
    from streamproc.modem.report import AudioReport


def _device_option(text: str) -> Any:
    return typer.Option(help=text, metavar="D")


def audio(
    seconds: Annotated[
        float | None,
        typer.Option(metavar="T", help="Send data for this long. 10, or until a file is through."),
    ] = None,
    send: Annotated[Path | None, options.file_option("Send this file as sound.")] = None,
    receive: Annotated[Path | None, options.file_option("Write it here, once whole and verified.")] = None,
    device: Annotated[str | None, _device_option("A sound device's index, or words of its name.")] = None,
    input_device: Annotated[str | None, _device_option("Record from this one instead.")] = None,
    output_device: Annotated[str | None, _device_option("Play on this one instead.")] = None,
    list_devices: Annotated[bool, options.flag("--list-devices", "List the sound devices.")] = False,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="48000 by default, if the device takes it.")
    ] = None,
    level: Annotated[float, typer.Option(metavar="DBFS", help="RMS level of the sound, -80 to -3.")] = LEVEL,
    simulate: Annotated[bool, options.flag("--simulate", "Use a modelled cable, and no device.")] = False,
    cable: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="To simulate: crosstalk (default), line, mono, or JSON."),
    ] = None,
    seed: options.Seed = 0,
    scope: Annotated[bool, options.flag("--scope", "Watch the link in a window.")] = False,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Run a stereo cable as a 2×2 MIMO link. It plays loud noise: turn speakers off, take headphones off."""
    # Imported here, so that the other commands do not pay for the modem.
    from streamproc.devices.audio import AudioDuplex
    from streamproc.devices.cable import SimulatedCable
    from streamproc.devices.sound_cards import list_devices as sound_devices
    from streamproc.display.audio_scope import AudioScope
    from streamproc.modem.demo import SECONDS, run_modem

    if list_devices:
        show(sound_devices(), json)
        return
    if simulate and any(given is not None for given in (device, input_device, output_device, sample_rate)):
        raise InputError("--simulate uses no device, so it takes no device or sample rate")
    if cable is not None and not simulate:
        raise InputError("--cable names a modelled cable, so it needs --simulate")
    _check_paths(send, receive, plot)
    data = _read(send) if send else None
    channel = (
        SimulatedCable(cable or "crosstalk")
        if simulate
        else AudioDuplex((input_device or device, output_device or device), sample_rate=sample_rate)
    )
    window = AudioScope() if scope else None
    latest: list[AudioReport] = []
    with live_progress((seconds or SECONDS) if data is None else len(data)) as update:

        def watch(report: "AudioReport") -> None:
            latest[:] = [report]
            update(report.seconds if data is None else report.delivered_bytes, report)
            if window:
                window.show(report)

        ending: BaseException | None = None
        try:
            run_modem(channel, data, seconds=seconds, level=level, seed=seed, paced=scope, watch=watch)
        except (KeyboardInterrupt, RunError) as error:
            if not latest or (isinstance(error, RunError) and latest[0].spectrum is None):
                raise
            ending = error
    _conclude(latest[0], receive, plot, json)
    if ending:
        raise ending
    if data is not None and latest[0].data is None:
        raise RunError(
            f"only {latest[0].delivered_bytes:,} of {len(data):,} bytes arrived within --seconds, "
            f"so {receive} was not written"
        )


def _check_paths(send: Path | None, receive: Path | None, plot: Path | None) -> None:
    if (send is None) != (receive is None):
        raise InputError("--send and --receive go together: one run plays the file and records it")
    paths = [os.path.realpath(path) for path in (send, receive, plot) if path]
    if len(set(paths)) < len(paths):
        raise InputError("--send, --receive and --plot must name different files")
    if receive:
        check_writable(receive)
    if plot:
        check_plot_path(plot)


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: it is over the limit of {MAX_FILE_BYTES:,} bytes")
    return data


def _conclude(report: "AudioReport", receive: Path | None, plot: Path | None, json: bool) -> None:
    if receive and report.data is not None:
        write_atomically(receive, report.data)
    show(report, json)
    if plot and report.spectrum:
        save_figure(plot_audio(report), plot)
