"""Start or join Ray, and size the pool of workers."""
