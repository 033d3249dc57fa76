"""What surrounds the search: threads, clusters, checkpoints, the log and signals."""
