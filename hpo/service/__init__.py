"""``hpo serve``: an HTTP API and a web page over a folder of runs."""
