"""The SNR at which each value of `feedback` reaches a BER of 1e-2, and what it saves over `none`.

    python docs/scripts/ber_savings.py RUN

The run has one solver, and the same trials at each point. The logarithm of the BER is taken to be
linear between SNRs. The 95 % intervals come from resampling the rooms, which all points share.
"""

import sys

import numpy as np

import sweep
from sweep.analysis.tables.text import markdown

TARGET = 1e-2  # the BER
RESAMPLES = 2000


def crossings(snrs: np.ndarray, bers: np.ndarray) -> np.ndarray:
    """[n] from bers [n, SNR], which fall. Beyond the SNRs, the nearest segment is extended."""
    logs, rows = np.log(bers / TARGET), np.arange(len(bers))
    after = (logs > 0).sum(1).clip(1, len(snrs) - 1)
    high, low = logs[rows, after - 1], logs[rows, after]
    return snrs[after - 1] + np.diff(snrs)[after - 1] * high / (high - low)


def main(folder: str) -> None:
    trials = sweep.open_run(folder).trials.to_pylist()
    rooms = 1 + max(row["trial"] for row in trials)
    draws = np.random.default_rng(0).multinomial(rooms, np.full(rooms, 1 / rooms), RESAMPLES)
    weights, found = np.vstack([np.ones(rooms), draws]) / rooms, {}
    for feedback in ("none", "data", "both"):
        own = {(r["trial"], r["snr_db"]): r for r in trials if r["feedback"] == feedback}
        snrs = sorted({snr for _, snr in own})
        points = [[own[room, snr] for snr in snrs] for room in range(rooms)]
        bers = weights @ [[r["bit_errors"] / r["bits"] for r in row] for row in points]
        if not bers[0, 0] > TARGET > bers[0, -1] > 0:
            sys.exit(f"feedback={feedback} needs SNRs with errors on both sides of the target.")
        found[feedback] = crossings(np.array(snrs), bers)

    def cell(x: np.ndarray) -> str:
        return "{:.1f} [{:.1f}, {:.1f}]".format(x[0], *np.quantile(x[1:], [0.025, 0.975]))

    rows = [[name, cell(x), cell(found["none"] - x)] for name, x in found.items()]
    print(markdown([["feedback", "SNR in dB", "dB saved"], *rows]))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
