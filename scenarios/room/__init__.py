"""The physical room: its furniture, people and paths, in metres. docs/room.md gives the model.

Start at `true_room.py`, which draws a trial's room, and `multipath.py`, which computes its channel.
"""
