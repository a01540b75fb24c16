"""How far the users are from their true positions in `office`, before and after the autofocus.

    python docs/scripts/user_errors.py

The channel is estimated from all slots with the decoded data, as `turbo-focus` does.
"""

import numpy as np

import sweep
from solvers.focus.autofocus import autofocus
from solvers.focus.imager import normalised
from solvers.ofdm import receiver


def main() -> None:
    errors = []  # metres, [room, before or after, user]
    for frame in sweep.frames("office", trials=20, seed=2026):
        obs = frame.observation
        assert obs.geometry is not None and frame.geometry is not None
        channel = receiver.shrunk(obs, receiver.from_pilots(obs))
        measured = receiver.from_detection(obs, channel.G, receiver.detect_all(obs, channel))
        G, noise, _ = normalised(measured)
        focus = autofocus(obs.geometry, G, np.ones(G.shape, bool), noise)
        places = np.array([obs.geometry.user_positions, focus.pose.users])
        errors.append(np.linalg.norm(places - frame.geometry.user_positions, axis=2))
    before, after = 100 * np.mean(errors, axis=(0, 2))
    print(f"Mean error over {len(errors)} rooms: {before:.1f} cm as stated, {after:.1f} cm after.")


if __name__ == "__main__":
    main()
