"""Decoding the channel code. Its tables and its encoder are in `scenarios.coding`."""
