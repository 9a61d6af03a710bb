"""BER against SNR: each point runs until it has enough errors, and can be resumed."""

import logging
import math
import os
import re
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

from streamproc.errors import InputError
from streamproc.limits import MAX_SWEEP_POINTS, MAX_THREADS, MAX_VECTORS
from streamproc.links.model import Model
from streamproc.links.simulation import Simulation
from streamproc.mimo.transceiver import as_scheme
from streamproc.scenarios.checking import as_scenario, check, plain_name
from streamproc.scenarios.network import BROADCAST, GAUSSIAN, LINK, SNR_RANGE_DB, Network
from streamproc.scenarios.scenario import Scenario
from streamproc.sweeps.file import SweepFile
from streamproc.sweeps.report import SweepPoint, SweepReport
from streamproc.sweeps.workers import Cluster, Pending, Threads, workers
from streamproc.values import as_count, as_number

FIRST_LOOK = 1 << 16  # vectors before the error counts are first looked at
FIRST_LOOK_DRAWS = 4096  # under fading, so that one deep fade does not end a point
PIECE_SECONDS = 0.5
SHORTEST_PIECE = 1024
SAVE_SECONDS = 2.0


def sweep(
    scenario: Scenario,
    snr: Iterable[float] | float | str,
    *,
    schemes: Sequence[str] | None = None,
    errors: float = 100,
    vectors: float = 1e8,
    seed: int = 0,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    cluster: str | None = None,
    progress: Callable[[SweepReport], object] | None = None,
) -> SweepReport:
    """Measure a scenario at each SNR in dB, a list or "START:STEP:STOP", for each scheme.

    A point stops once every stream has `errors` errors, or at `vectors`. The counts are the same with
    any `threads`, on any `cluster` ("local" or a Dask scheduler's address), and however often the sweep
    is killed and continued from the file `out`. `progress` is called with the results so far.
    """
    network, snrs = check(replace(as_scenario(scenario), snr=None)), snr_values(snr)
    wanted = schemes.split(",") if isinstance(schemes, str) else schemes or [network.scheme]
    names = list(dict.fromkeys(as_scheme(plain_name(name)) for name in wanted))
    budget = as_count("errors", errors), as_count("vectors", vectors, most=MAX_VECTORS)
    threads = None if threads is None else as_count("threads", threads, most=MAX_THREADS)
    file = None if out is None else SweepFile(Path(out), network, names, as_count("seed", seed, least=0))
    _warn_if_alike(network, names)
    finished: list[SweepPoint] = []
    with workers(cluster, threads) as pool:
        for scheme in names:
            for snr_db in snrs:
                point = _Point(Model(replace(network.at_snr(snr_db), scheme=scheme), seed), snr_db, *budget)
                with closing(point.measure(pool, file)) as results:
                    for so_far in results:
                        if progress:
                            progress(SweepReport([*finished, so_far]))
                finished.append(point.result)
    return SweepReport(finished)


def _warn_if_alike(network: Network, schemes: list[str]) -> None:
    alike = [scheme for scheme in schemes if scheme != "ucd"]
    if len(alike) > 1 and network.kind == LINK and not network.primaries and network.users[0].root is None:
        logging.getLogger("streamproc").warning(
            "water-filling diagonalizes the link already, so %s are the same: "
            "to compare them, give a covariance, such as identity",
            " and ".join(alike),
        )


def snr_values(snr: Iterable[float] | float | str) -> list[float]:
    """A list from numbers, a comma list, START:STOP or START:STEP:STOP. A range includes its end."""
    if isinstance(snr, str):
        snr = (value for part in _parts(snr) for value in _range(part))
    given = list(islice(snr, MAX_SWEEP_POINTS + 1)) if isinstance(snr, Iterable) else [snr]
    if not 0 < len(given) <= MAX_SWEEP_POINTS:
        raise InputError(f"snr must have from 1 point to the limit of {MAX_SWEEP_POINTS:,}")
    values = [round(as_number("snr", value, -SNR_RANGE_DB, SNR_RANGE_DB), 9) + 0.0 for value in given]
    return list(dict.fromkeys(values))


def _parts(text: str) -> list[str]:
    if re.search(r":\d+,\d+:", text) and text.count(":") == 2:
        raise InputError(f"snr {text} may have a decimal comma: use a point, or write out each range's step")
    return text.replace("−", "-").split(",")


def _range(text: str) -> list[float]:
    try:
        start, *middle, stop = (
            as_number("snr", float(number)) for number in (text.split(":") if ":" in text else [text, text])
        )
        (step,) = middle or [1.0]
    except ValueError:
        raise InputError(f"snr must be START:STEP:STOP in dB, such as -5:2.5:20, not {text!r}") from None
    steps = (stop - start) / step if step else -1
    if not steps >= 0:
        raise InputError(f"snr {text} is empty: its step does not lead from its start to its stop")
    if steps >= MAX_SWEEP_POINTS:
        raise InputError(f"snr {text} has more than the limit of {MAX_SWEEP_POINTS:,} points")
    if steps < 1 - 1e-9 and start != stop:
        raise InputError(f"snr {text} has a step longer than its range: the order is START:STEP:STOP")
    return [start + k * step for k in range(math.floor(steps + 1e-9) + 1)]


class _Point:
    """Pieces are added in order of position, and the stop rule is applied only at fixed positions.

    So neither the pieces' sizes nor the order in which they finish can change the counts.
    """

    def __init__(self, model: Model, snr_db: float, errors: int, cap: int) -> None:
        self._model, self._snr_db, self._errors, self._cap = model, snr_db, errors, cap
        self._total = Simulation._of(model)
        coherence = model.network.coherence
        draws = max(FIRST_LOOK_DRAWS, model.network.stack_length or 0)
        self._first_look = FIRST_LOOK if coherence is None else max(FIRST_LOOK, draws * coherence)
        self._piece = FIRST_LOOK if coherence is None else min(FIRST_LOOK, model.batch * coherence)
        # A piece pays for a batch of designs however short it is, so slow designs must not shrink it.
        self._shortest = SHORTEST_PIECE if coherence is None else self._piece
        self.result = self._report()

    def measure(self, pool: Threads | Cluster, file: SweepFile | None) -> Generator[SweepPoint, None, None]:
        """Run to the end, giving the results after each piece. What is counted is saved, come what may."""
        if file and (counts := file.counts(self._model.network.scheme, self._snr_db)):
            with file.reading():
                self._total._load(counts)
                self.result = self._report()
        position, saved_at = self.result.vectors, time.monotonic()
        pending: deque[tuple[int, Pending]] = deque()
        unsaved = None
        try:
            while self.result.stopped_by is None:
                while len(pending) < pool.slots() and position < self._cap:
                    stop = min(position + self._piece, self._next_look(position), self._cap)
                    pending.append((stop - position, pool.submit(self._model, position, stop)))
                    position = stop
                self._add(*pending.popleft())
                unsaved = file and (self.result, self._total._save())
                if file and unsaved and time.monotonic() - saved_at > SAVE_SECONDS:
                    file.write(*unsaved)
                    unsaved, saved_at = None, time.monotonic()
                yield self.result
        finally:
            if file and unsaved:
                file.write(*unsaved)
        yield self.result

    def _add(self, vectors: int, wait: Pending) -> None:
        counts = wait()
        self._total._load(counts)
        self.result = self._report()
        speed = vectors / max(counts["totals"]["seconds"], 1e-4)
        self._piece = max(self._shortest, min(int(speed * PIECE_SECONDS), 8 * max(vectors, self._piece)))

    def _next_look(self, position: int) -> int:
        """The first look, then four in each doubling of the length."""
        if position < self._first_look:
            return self._first_look
        step = max(FIRST_LOOK, 1 << position.bit_length() - 3)
        return (position // step + 1) * step

    def _report(self) -> SweepPoint:
        run = self._total.report()
        gaussian = any(stream.modulation == GAUSSIAN for stream in run.streams)
        enough = not gaussian and all(stream.errors >= self._errors for stream in run.streams if stream.bits)
        looking = run.vectors > 0 and self._next_look(run.vectors - 1) == run.vectors
        stopped = (enough and looking) or run.vectors >= self._cap
        carried = run.streams if run.network == BROADCAST else run.users[0].streams
        bits = sum(stream.bits for stream in carried)
        return SweepPoint(
            **vars(run),
            snr_db=self._snr_db,
            ebn0_db=self._snr_db - 10 * math.log10(bits / run.vectors) if bits else None,
            stopped_by=("errors" if enough else "vectors") if stopped else None,
        )
