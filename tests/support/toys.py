"""Users' solvers for the tests: quick, or broken in some way."""

import ctypes
import os
import time
from pathlib import Path

import numpy as np


def direct(obs, shrink: float = 1.0):
    """Zero forcing on the direct paths alone."""
    X = np.linalg.pinv(obs.H) @ obs.Y[:, obs.Xp.shape[1] :]
    return np.full(len(obs.B), shrink * obs.occupancy), X


def slow(obs):
    """With TOY_GATE naming a folder, each worker stalls after 10 trials until it holds `open`."""
    slow.calls = getattr(slow, "calls", 0) + 1
    if gate := os.environ.get("TOY_GATE"):
        Path(gate, f"{os.getpid()}.pid").touch()
        while slow.calls > 10 and not Path(gate, "open").exists():
            Path(gate, f"{os.getpid()}.stalled").touch()
            time.sleep(0.05)
    time.sleep(0.1 if gate and slow.calls <= 10 else 0)
    return direct(obs)


def unlucky(obs):
    return obs.Y[0, 0].real > 0


def faulty(obs, fault: str = "raise"):
    v, X = direct(obs)
    if not unlucky(obs) or fault == "none":
        return v, X
    if fault == "crash":
        os._exit(1)
    if fault == "exit":
        raise SystemExit(3)
    if fault == "stuck":  # the second lock never returns, and no signal ends the wait
        mutex = ctypes.create_string_buffer(128)
        for _ in range(2):
            ctypes.PyDLL(None).pthread_mutex_lock(mutex)
    while fault == "hang":
        try:
            time.sleep(1)
        except Exception:
            continue
    wrong = {"nan": (v * np.nan, X), "shape": (v, X.T), "nothing": None, "text": ("v", X)}
    if fault in wrong:
        return wrong[fault]
    raise ValueError("<b>unlucky</b> frame")


def noisy(obs):
    v, X = direct(obs)
    return np.random.random(len(v)), X
