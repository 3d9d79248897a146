"""Decoders that are fitted without a search, and a way to feed them."""

from dataclasses import replace

import numpy as np

import hpo
from hpo.data.dataset import load_dataset
from hpo.data.preprocessing.cleaning import clean
from hpo.decoder.ensemble import normalisation_for
from hpo.decoder.fitting import fit_decoder
from hpo.decoder.weighting import Weighting
from hpo.models.interface import TrainingSet
from hpo.study import catalogue, load_study


def fitted(study, models=("tangent_space", "shrinkage_lda")):
    """The decoder of a study's one subject, its ensemble, and the cleaned held-out trials."""
    settings = load_study(study)
    (subject,) = load_dataset(settings.data, settings.preprocess).subjects.values()
    how = normalisation_for(settings.adapt, settings.preprocess.scale)
    training = TrainingSet(subject.train, how, frequencies=settings.data.frequencies)
    members = [catalogue.untuned(model) if isinstance(model, str) else model for model in models]
    weighting = Weighting([4 / len(members)] * len(members), [0] * training.shape.n_classes)
    ensemble = replace(fit_decoder(members, training, weighting), adapt=settings.adapt)
    holdout = clean(subject.holdout, ensemble.pipeline).trials
    return hpo.Decoder(ensemble, dict(subject.pipeline)), ensemble, holdout


def at_ends(stream, signals, ends):
    """The probabilities after each of these samples, which come in uneven chunks."""
    rng, fed, found = np.random.default_rng(0), 0, []
    for end in ends:
        while fed < end:
            stop = min(end, fed + rng.choice([0, 1, 7, 33, 500]))
            stream.push(signals[:, fed:stop])
            fed = stop
        found.append(stream.predict_proba())
    return np.array(found)
