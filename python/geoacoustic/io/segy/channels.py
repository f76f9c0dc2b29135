"""Which of a file's traces make one line."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import InputError
from geoacoustic.io.segy.headers import Integers

_INTERPOLATED = 16_384  # revision 2 adds this to a trace's code
_DEAD = (2, 3)
_DEPTH_DOMAIN = 25
# Time breaks, sweeps, signatures and the like, by revision. Higher codes are the recorder's own.
_AUXILIARY = [range(4, 9), [*range(4, 11), *range(18, 23)], [*range(4, 11), *range(18, 25)]]
_FEW = 8  # numbers that come round this soon are channels, and not a count of pings


class Channels:
    """Sorts traces by their identification codes and their numbers in the field record."""

    def __init__(self, kind: Integers, number: Integers, record: Integers, revision: int) -> None:
        kind = np.where(kind >= _INTERPOLATED, kind - _INTERPOLATED, kind)
        self.in_depth = revision == 2 and bool(np.all(kind == _DEPTH_DOMAIN))
        self.dead, self.auxiliary = np.isin(kind, _DEAD), np.isin(kind, _AUXILIARY[revision])
        # A file that would hold nothing uses the codes in its own way.
        self.codes_ignored = bool(np.all(self.dead | self.auxiliary))
        if self.codes_ignored:
            self.dead = self.auxiliary = np.zeros(len(kind), bool)
        live = ~self.dead & ~self.auxiliary
        self.labels: NDArray[Any] = np.ones(len(kind), np.int64)
        self.source = ""
        shared = 1 < len(np.unique(record[live])) < 0.6 * live.sum()
        for labels, source in ((number, "bytes 13–16"), (kind, "the codes in bytes 29–30")):
            count = len(np.unique(labels[live]))
            turns = labels is number or np.count_nonzero(np.diff(labels[live])) > 0.4 * live.sum()
            if 1 < count <= live.sum() / 2 and (count <= _FEW or shared) and turns:
                self.labels, self.source = labels, source
                break
        self.names = [int(label) for label in np.unique(self.labels[live])]

    def __str__(self) -> str:
        listed = ", ".join(map(str, self.names[:_FEW])) + ", ..." * (len(self.names) > _FEW)
        return f"{len(self.names)} channels ({listed}), by {self.source}" if self.source else "1"

    def choose(self, channel: int | str | None) -> Integers:
        """The traces of a channel; of "all"; or, for "K/N", the Kth of every N."""
        if self.in_depth:
            raise InputError("the traces are sampled in depth (code 25). Export them in time")
        traces, word = np.flatnonzero(~self.auxiliary), str(channel).strip().lower()
        if word == "all" or (channel is None and not self.source):
            return traces
        if channel is None:
            raise InputError(
                f"the file holds {self}. Choose one with --channel {self.names[0]}, or pass "
                "--channel all if they make one line"
            )
        turn = re.fullmatch(r"(\d{1,4})/(\d{1,4})", word)
        if turn and 1 <= int(turn[1]) <= min(int(turn[2]), len(traces)):
            return traces[int(turn[1]) - 1 :: int(turn[2])]
        if word not in map(str, self.names):
            raise InputError(
                f"there is no channel '{word:.20}': the file holds {self}. Give --channel one of "
                "these, or all, or K/N for the Kth trace of every N"
            )
        return np.asarray(traces[self.labels[traces] == int(word)])
