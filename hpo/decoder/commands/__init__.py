"""A self-paced decoder: when it sends a command, and how that rule is chosen."""
