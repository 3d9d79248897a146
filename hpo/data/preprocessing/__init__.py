"""From a `Recording` to trials: the pipeline, how it is planned, the filters and the cutting."""
