"""Rooms traced by Sionna RT, which is imported only when one is traced."""
