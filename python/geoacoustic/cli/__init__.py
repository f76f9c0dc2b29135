"""The command line."""

import sys
import traceback
import warnings
from io import TextIOWrapper
from time import monotonic, sleep

from geoacoustic import _core
from geoacoustic.base.checks import InputError

_ABORT_GRACE = 2.0  # s


def _abort(status: int, message: str) -> None:
    """Prints the message. Under MPI it ends every rank, since others may wait for this one."""
    mpi = sys.modules.get("mpi4py.MPI")
    world = mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.Get_size() > 1 else None
    if world is None:
        print(message, file=sys.stderr)
        sys.exit(status)
    # Bad input usually fails on every rank. Then one message and a clean exit will do.
    everyone, deadline = world.Ibarrier(), monotonic() + _ABORT_GRACE
    while not (together := everyone.Test()) and monotonic() < deadline:
        sleep(0.01)
    if not together or world.Get_rank() == 0:
        print(
            message if together else f"rank {world.Get_rank()}: {message}",
            file=sys.stderr,
            flush=True,
        )
    if not together:
        sleep(0.2)  # the launcher drops output that is still in flight
        world.Abort(status)
    sys.exit(status)


def main() -> None:
    from geoacoustic.cli.commands import app

    if isinstance(sys.stdout, TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # on Windows, a pipe is not in UTF-8
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="geoacoustic")
    except (InputError, _core.DeviceError) as error:
        _abort(2, f"error: {error}")
    except MemoryError:
        _abort(1, "error: out of memory. Use fewer bands, angles, layers or particles")
    except Exception:
        _abort(1, traceback.format_exc())
