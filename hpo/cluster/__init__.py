"""Start or join Ray, and run jobs on a pool of workers."""
