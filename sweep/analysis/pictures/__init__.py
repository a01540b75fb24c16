"""Voxel scenes in 3D, with the room, its APs and its users."""
