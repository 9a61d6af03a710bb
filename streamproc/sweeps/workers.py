"""Where the pieces of a sweep run: this process's threads, or a Dask cluster."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

from streamproc.errors import InputError, RunError
from streamproc.extras import require
from streamproc.links.model import Model
from streamproc.links.simulation import Simulation
from streamproc.runtime.scheduler import default_threads

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 60
SMALL_MODEL_BYTES = 1 << 18
ADDRESS_HELP = "cluster must be local or an address like tcp://host:8786"

Pending = Callable[[], dict[str, Any]]  # waits for a piece, and gives its counts


def run_piece(
    model: Model, start: int, stop: int, threads: int | None, version: str | None = None
) -> dict[str, Any]:
    if version not in (None, own := metadata.version("streamproc")):
        raise RunError(f"a worker has streamproc {own}, but the sweep has {version}")
    simulation = Simulation._of(model)
    simulation.start(stop - start, threads=threads, position=start)
    simulation.graph.wait()
    return simulation._save()


class Threads:
    """One piece at a time, on all of this process's threads."""

    def __init__(self, threads: int | None) -> None:
        self._threads = threads

    def slots(self) -> int:
        return 1

    def submit(self, model: Model, start: int, stop: int) -> Pending:
        return lambda: run_piece(model, start, stop, self._threads)


class Cluster:
    """A piece for each worker thread. Dask runs a lost worker's pieces again, with the same counts."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._shared: tuple[Model, Any] | None = None
        self._slots, self._asked = 0, 0.0

    def slots(self) -> int:
        if time.monotonic() - self._asked > 1:
            with _failures_reported():
                self._slots, self._asked = sum(self._client.nthreads().values()), time.monotonic()
        return 2 * max(self._slots, 1)

    def submit(self, model: Model, start: int, stop: int) -> Pending:
        with _failures_reported():
            if self._shared is None or self._shared[0] is not model:
                self._shared = model, self._share(model)
            version = metadata.version("streamproc")
            future = self._client.submit(run_piece, self._shared[1], start, stop, 1, version, pure=False)
        return lambda: self._result(future)

    def _share(self, model: Model) -> Any:
        """A small model goes with each piece, as Dask queues pieces at the worker that has their data."""
        if len(pickle.dumps(model)) <= SMALL_MODEL_BYTES:
            return model
        # As a task rather than scattered data, a large one outlives the worker that held it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(_itself, model, pure=False)

    def _result(self, future: Any) -> dict[str, Any]:
        last_staffed = time.monotonic()
        while True:
            with _failures_reported():
                try:
                    return dict(future.result(timeout=2))
                except TimeoutError:
                    self.slots()
            if self._slots:
                last_staffed = time.monotonic()
            elif (idle := time.monotonic() - last_staffed) > NO_WORKER_SECONDS:
                raise RunError(f"the Dask scheduler has had no workers for {NO_WORKER_SECONDS} s")
            elif idle < 3:
                logging.getLogger("streamproc").warning("the Dask scheduler has no workers; waiting for one")


@contextmanager
def workers(cluster: str | None, threads: int | None) -> Iterator[Threads | Cluster]:
    if cluster is None:
        yield Threads(threads)
        return
    if not isinstance(cluster, str) or not cluster.strip():
        raise InputError(f"{ADDRESS_HELP}, not {cluster!r}")
    distributed = require("distributed", "cluster", "a cluster")
    with ExitStack() as stack:
        client_log = logging.getLogger("distributed.client")
        client_log.addFilter(_without_traceback)
        stack.callback(client_log.removeFilter, _without_traceback)
        address = cluster
        if cluster == "local":
            local = distributed.LocalCluster(
                n_workers=threads or default_threads(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Even with no dashboard, the scheduler would take port 8787 and warn if it is in use.
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except ValueError as error:
            raise InputError(f"{ADDRESS_HELP}: {error}") from None
        except OSError:
            raise RunError(f"no Dask scheduler answered at {address} within {CONNECT_SECONDS} s") from None
        yield Cluster(stack.enter_context(client))


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one when it loses its scheduler, which the sweep reports in a line."""
    return not record.exc_info


def _itself(model: Model) -> Model:
    return model


@contextmanager
def _failures_reported() -> Iterator[None]:
    try:
        yield
    except RunError:
        raise
    except (Exception, CancelledError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise RunError(f"the cluster failed: {type(error).__name__}: {cause}") from error
