# Which resource buys the best map? The first point is the preset `walk` with four snapshots, and
# each of the others has less or more of one resource.
title: The map against snapshots, antennas, bandwidth and APs
solver: turbo-map
snapshots: [4, 2, 8, 4, 4, 4, 4, 4, 4]
antennas: [16, 16, 16, 4, 64, 16, 16, 16, 16]
bandwidth_hz: [400MHz, 400MHz, 400MHz, 400MHz, 400MHz, 100MHz, 200MHz, 400MHz, 400MHz]
aps: [4, 4, 4, 4, 4, 4, 4, 2, 8]
zip: [snapshots, antennas, bandwidth_hz, aps]
channels: room
room_m: 5.5x4.2x3
grid: 55x42x30
carrier_hz: 28GHz
subcarriers: 48
antenna_pattern: tr38901
users: 4
walls: plasterboard
floors: concrete
wall_scattering: 0.2
bounces: 3
scene: living
occupancy: 6%
scatterers: surfaces
step_m: 0.3
phase_sync: false
clock_error_ns: 20
antenna_phase_error_deg: 10
antenna_gain_error_db: 0.5
position_error_m: 0.1
wall_error_m: 0.03
snr_db: 20
score: [f_10cm, f_25cm]
seed: 2027  # the solver was tuned on other seeds
trials: 10
