"""What the solvers of a room share: the OFDM receiver, and each voxel's response on each link."""
