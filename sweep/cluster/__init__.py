"""Ray and Slurm: starting or joining a cluster, and sending it batches of trials."""
