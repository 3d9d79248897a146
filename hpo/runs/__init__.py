"""The run folder: the one place that knows its files."""
