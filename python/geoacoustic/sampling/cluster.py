"""The processes that share a run: MPI ranks, or just this one."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from time import sleep
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import InputError, thread_count

T = TypeVar("T")
Number = TypeVar("Number", bound=np.generic)

_LAUNCHER_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_POLL = 0.01  # s


def _portable(error: BaseException) -> BaseException:
    """The error itself, if it survives being sent to another rank."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"another rank failed with {error!r}")
    return error


class World:
    def __init__(self, comm: Any = None, threads: int | None = None) -> None:
        self.comm: Any = comm if comm is not None and comm.Get_size() > 1 else None
        self.rank: int = comm.Get_rank() if self.comm else 0
        self.size: int = comm.Get_size() if self.comm else 1
        self.threads = thread_count(threads)
        self.stopped: Callable[[], object] = lambda: False  # whether this rank was told to stop
        self._shared_error: BaseException | None = None
        self.local_rank, sharing = self._neighbours() if self.comm else (0, 1)
        if threads is None:
            self.threads = max(1, self.threads // sharing)

    def _neighbours(self) -> tuple[int, int]:
        """This rank's number on its node, and how many ranks share its cores."""
        from mpi4py import MPI

        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        sharing = sum(bool(cores & others) for others in node.allgather(cores))
        number = node.Get_rank()
        node.Free()
        return number, sharing

    @property
    def leads(self) -> bool:
        """Whether this is the rank that reads checkpoints, writes files and talks to the user."""
        return self.rank == 0

    def share(self, count: int) -> range:
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def _meet(self, error: BaseException | None = None) -> None:
        """Starts every exchange, so that a rank that failed can answer whichever comes next."""
        failed = np.zeros(1, np.int64)
        self.comm.Allreduce(np.array([error is not None], np.int64), failed)
        if failed[0]:
            errors = self.comm.allgather(error and _portable(error))
            errors[self.rank] = error
            self._shared_error = min(
                filter(None, errors), key=lambda each: isinstance(each, _core.Interrupted)
            )
            raise self._shared_error

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error on any rank within this block is raised on all, so that none is left waiting."""
        try:
            yield
        except BaseException as error:
            if self.comm and error is not self._shared_error:
                self._meet(error)
            raise
        if self.comm:
            self._meet()

    def interruptibly(self, work: Callable[[], T]) -> T:
        """Raises `_core.Interrupted` from within the core, soon after a request to stop."""
        with self.together():
            return _core.interruptibly(self.stopped, work)

    def total(self, values: NDArray[Number]) -> NDArray[Number]:
        if not self.comm:
            return values
        self._meet()
        summed = np.empty(values.shape, values.dtype)
        self.comm.Allreduce(np.ascontiguousarray(values), summed)
        return summed

    def any(self, flag: object) -> bool:
        return bool(self.total(np.array([int(bool(flag))]))[0])

    def from_leader(self, make: Callable[[], T]) -> T:
        """What `make` returns, or raises, on the leading rank."""
        if not self.comm:
            return make()
        with self.together():
            made = make() if self.leads else None
        shared: T = self.comm.bcast(made)
        return shared

    def to_leader(self, make: Callable[[], T]) -> list[T]:
        """What `make` returns on each rank. The list is empty on all but the leading one."""
        if not self.comm:
            return [make()]
        with self.together():
            made = make()
        return self.comm.gather(made) or []

    def farm(
        self,
        tasks: Iterable[int],
        work: Callable[[int, "World"], T],
        collect: Callable[[int, T], None],
    ) -> None:
        """Hands each task to the next free thread of any rank, and collects on the leading one.

        Each task gets a World of its own, which is stopped if this one is, or if a task fails.
        """
        waiting = iter(tasks)
        errors: list[BaseException] = []
        ending = False  # because of an error, on any rank

        def stopped() -> object:
            return ending or self.stopped()

        def fail(error: BaseException) -> None:
            nonlocal ending
            errors.append(error)
            ending = True

        def attempt(task: int) -> tuple[int, T] | None:
            alone = World(threads=1)
            alone.local_rank, alone.stopped = self.local_rank, stopped
            try:
                return task, work(task, alone)
            except _core.Interrupted:
                return None
            except Exception as error:
                fail(error)
                return None

        def hand_in(done: tuple[int, T] | None) -> int | None:
            if not self.leads:
                self.comm.send((self.rank, done, ending), dest=0)
                task: int | None = self.comm.recv(source=0)
                return task
            try:
                if done:
                    collect(*done)
            except Exception as error:
                fail(error)
            return None if stopped() else next(waiting, None)

        remote = int(self.total(np.array([self.threads]))[0]) - self.threads
        with self.together(), ThreadPoolExecutor(self.threads) as pool:
            running: set[Future[tuple[int, T] | None]] = set()
            free: list[tuple[int, T] | None] = [None] * self.threads
            try:
                while free or running or (self.leads and remote):
                    given = [task for task in map(hand_in, free) if task is not None]
                    running |= {pool.submit(attempt, task) for task in given}
                    for rank, done, failed in self._requests():
                        ending = ending or failed
                        task = hand_in(done)
                        remote -= task is None
                        self.comm.send(task, dest=rank)
                    if not running:
                        sleep(_POLL)
                    finished, running = wait(running, _POLL, FIRST_COMPLETED)
                    free = [future.result() for future in finished]
            finally:
                ending = True
            if errors:
                raise errors[0]

    def _requests(self) -> Iterator[Any]:
        while self.comm and self.leads and self.comm.iprobe():
            yield self.comm.recv()


def launched_communicator() -> Any:
    """MPI's world if a launcher started several processes, else None."""
    size = next((int(os.environ[name]) for name in _LAUNCHER_SIZES if name in os.environ), None)
    if size == 1 or (size is None and "PMIX_RANK" not in os.environ):
        return None
    try:
        from mpi4py import MPI
    except ImportError:
        raise InputError(
            "an MPI launcher started this, but mpi4py is missing. "
            "Install geoacoustic with the extra [mpi], or run it without the launcher"
        ) from None
    except RuntimeError:
        raise InputError(
            "mpi4py found no MPI library. Load your cluster's MPI module, or `pip install mpich`"
        ) from None
    if MPI.COMM_WORLD.Get_size() == 1 and (size or int(os.environ["PMIX_RANK"])):
        raise InputError(
            "the launcher started several processes, but each is alone in its MPI world: it does "
            f"not match mpi4py's library ({MPI.get_vendor()[0]}). Use that library's own mpiexec, "
            "or the matching `srun --mpi=`"
        )
    return MPI.COMM_WORLD
