"""The most continuous path through each trace's candidates, and how nearly another beats it."""

import numpy as np

from geoacoustic.processing.profiler.compression import Array

_JUMP = 12.0  # the cost of any jump, against a reward of up to 1 a trace
_STEP, _HOLD = 0.3, 0.3  # the costs of a usual step, and of no pick
STRICT_JUMP = 200.0
_LONGEST_STEP = 2.5  # usual steps; more is a jump
_DRIFT = 16  # traces in which an unseen echo may drift by as much again


def best_path(times: Array, rewards: Array, scales: Array, strict: Array) -> tuple[Array, Array]:
    """Viterbi's path, which is -1 where it holds its last time and picks nothing.

    Also returns, for each candidate, how much more the best path through it would cost. `scales`
    is the usual step into each trace, and where it is `strict`, a jump is all but forbidden.
    """
    traces, hold = times.shape
    times = np.c_[times, np.zeros(traces)]
    costs = np.c_[-rewards, np.full(traces, _HOLD)]
    ahead, behind = np.zeros((2, *times.shape))
    moves = np.zeros((traces, hold + 1, hold + 1))
    ahead[0] = costs[0]
    times[0, hold] = times[0, costs[0, :hold].argmin()]
    held, rates, least = 0, (_STEP / scales).tolist(), np.minimum.reduce
    for i, guided in enumerate(strict.tolist()[1:], 1):
        before, earlier = ahead[i - 1], times[i - 1]
        times[i, hold] = earlier[best := before.argmin()]
        step = np.abs(times[i, :, None] - earlier) * rates[i]
        np.minimum(step, _JUMP, out=moves[i])
        if guided:
            held = (held + 1) * (best == hold)
            step[:hold, hold] /= (1 + held / _DRIFT) ** 0.5
            moves[i] = np.where(step > _LONGEST_STEP * _STEP, STRICT_JUMP, step)
        np.add(least(moves[i] + before, 1), costs[i], out=ahead[i])
    came = (moves[1:] + ahead[:-1, None]).argmin(axis=2).tolist()
    moves += costs[:, :, None]
    states = [int(ahead[-1].argmin())]
    for i in range(traces - 1, 0, -1):
        states.append(came[i - 1][states[-1]])
        least(moves[i] + behind[i, :, None], 0, out=behind[i - 1])
    path = np.array(states[::-1])
    return np.where(path == hold, -1, path), (ahead + behind)[:, :hold] - ahead[-1].min()
