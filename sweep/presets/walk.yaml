# Four people walk through a living room, with the walls, band and radios of the preset `office`.
# The occupancy stands for up to five pieces of furniture.
title: A walk through a living room
solver: [turbo-map, turbo-focus, backprojection, blind]
channels: room
room_m: 5.5x4.2x3
grid: 55x42x30
carrier_hz: 28GHz
bandwidth_hz: 400MHz
subcarriers: 48
aps: 4
antennas: 16
antenna_pattern: tr38901
users: 4
walls: plasterboard
floors: concrete
wall_scattering: 0.2
bounces: 3
scene: living
occupancy: 6%
scatterers: surfaces
snapshots: 25
step_m: 0.3
phase_sync: false
clock_error_ns: 20
antenna_phase_error_deg: 10
antenna_gain_error_db: 0.5
position_error_m: 0.1
wall_error_m: 0.03
autofocus: true
snr_db: 20
score: [f_10cm, f_25cm]
trials: 5
