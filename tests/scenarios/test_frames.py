import numpy as np
import pytest
from scipy.ndimage import label

from scenarios.frame import make_frame
from scenarios.scenario import Scenario
from scenarios.scma import transmit


def unit_noise(frame):
    obs = frame.exact
    return (obs.Y - obs.channel(frame.v) @ np.hstack([obs.Xp, frame.X])) / np.sqrt(obs.N0)


def test_a_trial_keeps_everything_along_the_snr_axis():
    low, high = (make_frame(Scenario(snr_db=s, critical_angle_deg=90), 3, 7) for s in (0, 20))
    for name in ("H", "A", "B", "Xp", "visible"):
        assert np.array_equal(getattr(low.exact, name), getattr(high.exact, name))
    assert np.array_equal(low.v, high.v) and np.array_equal(low.X, high.X)
    assert np.allclose(unit_noise(low), unit_noise(high))
    assert pytest.approx(100) == low.exact.N0 / high.exact.N0


def test_seeds_and_trials_give_other_frames():
    frames = [make_frame(Scenario(), *key) for key in [(0, 0), (0, 1), (1, 0)]]
    assert len({frame.exact.H.tobytes() for frame in frames}) == 3


@pytest.mark.parametrize(
    ("occupancy", "count"), [(0, 0), (1e-5, 1), (0.002, 1), (0.015, 8), (0.05, 26), (1, 512)]
)
@pytest.mark.parametrize("scene", ["random", "objects"])
def test_scenes_have_the_papers_counts(scene, occupancy, count):
    frame = make_frame(Scenario(scene=scene, occupancy=occupancy), 0, 1)
    assert frame.v.sum() == count
    assert frame.exact.occupancy == count / 512


def test_objects_are_a_few_connected_solids():
    for trial in range(30):
        v = make_frame(Scenario(scene="objects", occupancy=0.05), 0, trial).v
        assert 1 <= label(v.reshape(8, 8, 8))[1] <= 3


@pytest.mark.parametrize("prior", ["binary", "levels", "complex"])
def test_the_snr_is_received_power_over_noise(prior):
    scenario = Scenario(snr_db=7, voxel_prior=prior, variance_h=2, variance_a=0.5, modulation=16)
    frames = [make_frame(scenario, 0, trial) for trial in range(300)]
    signal = np.mean([abs(f.exact.channel(f.v) @ f.X) ** 2 for f in frames])
    assert signal / frames[0].exact.N0 == pytest.approx(10**0.7, rel=0.06)
    assert np.mean([abs(unit_noise(f)) ** 2 for f in frames]) == pytest.approx(1, rel=0.01)


def test_the_transmit_reference():
    assert (
        pytest.approx(0.1)
        == make_frame(Scenario(snr_db=10, snr_reference="transmit"), 0, 0).exact.N0
    )


def test_orthogonal_pilots():
    Xp = make_frame(Scenario(pilots="orthogonal"), 0, 0).exact.Xp
    assert np.allclose(Xp @ Xp.conj().T, 10 * np.eye(4))


def test_mismatch_changes_only_what_solvers_are_told():
    wrong = Scenario(assumed_occupancy=0.1, noise_mismatch_db=10, channel_error=0.04)
    true, frame = make_frame(Scenario(), 0, 0).observation, make_frame(wrong, 0, 0)
    told = frame.observation
    assert np.array_equal(told.Y, true.Y) and np.array_equal(frame.exact.A, true.A)
    assert (told.occupancy, told.N0) == (0.1, pytest.approx(10 * true.N0))
    assert np.mean(abs(told.A - true.A) ** 2) == pytest.approx(0.04, rel=0.05)


def test_the_baseline_has_the_same_noise_blockage_and_path_power():
    scenario = Scenario(critical_angle_deg=60, variance_a=3)
    frames = [make_frame(scenario, 0, trial) for trial in range(20)]
    shown = [transmit(frame) for frame in frames]
    paths = np.array([obs.paths.swapaxes(1, 2)[obs.users >= 0] for obs in shown])
    assert shown[0].N0 == frames[0].exact.N0
    assert np.mean(paths != 0) == pytest.approx(np.mean([f.exact.visible for f in frames]))
    assert np.mean(abs(paths[paths != 0]) ** 2) == pytest.approx(3, rel=0.05)


def test_frames_of_revision_one_stay_the_same():
    """If this fails, stored runs no longer extend or replay: raise FRAME_REVISION."""
    frame = make_frame(Scenario(critical_angle_deg=90), 0, 0)
    assert frame.exact.Y[0, 0] == pytest.approx(1.0146417 - 0.3477440j)
