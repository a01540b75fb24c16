# A closed office with a table and two cabinets, radios that share no clock, and rough positions.
title: An office
solver: [blind, backprojection, omp, turbo-focus]
channels: room
room_m: 5x4x3
grid: 20x16x12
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
scene: office
occupancy: 4.5%
scatterers: surfaces
phase_sync: false
clock_error_ns: 20
antenna_phase_error_deg: 10
antenna_gain_error_db: 0.5
position_error_m: 0.1
wall_error_m: 0.03
autofocus: true
snr_db: 20
trials: 20
