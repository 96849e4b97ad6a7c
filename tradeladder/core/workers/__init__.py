"""Independent tasks on threads, processes or a cluster, with checkpoints.

Start in `jobs`, which chooses where tasks run. `threads` and `cluster` are two of those places,
`remote` is what a task does in another process, and `forks` runs one beside the command.
"""
