import pytest

from hpo import InputError
from hpo.search.samplers import sample_random
from hpo.study import load_study
from hpo.study.catalogue import built_in_spaces


def search(**settings):
    return load_study({"data": {"subjects": {"A": {"train": "a"}}}, "search": settings}).search


def test_deep_convnet_tunes_thirteen_and_starts_from_the_reference_network():
    space = search().space
    assert sum(variants[0].is_tuned for variants in space.parameters.values()) == 13
    assert space.nearest({}, {}) == {
        **{"model": "deep_convnet", "window_size": 100, "step_size": 0.1, "kernel_size": 9},
        **{"pool_size": 3, "temporal_filters": 30, "activation": "elu", "pooling": "max"},
        **{"batch_normalization": True, "n_conv_layers": 1, "n_fc_layers": 0},
        **{"optimizer": "adam", "learning_rate": 1e-3},
    }


@pytest.mark.parametrize("name", built_in_spaces())
def test_every_built_in_space_loads_and_draws(name):
    settings = search(space=name)
    assert sample_random(settings, [], 0)["model"] in settings.models


def test_a_pinned_value_decides_conditions_and_may_lie_outside_the_space():
    settings = search(fixed={"n_fc_layers": 0, "dropout_rate": 0.3, "window_seconds": 0.7})
    values = sample_random(settings, [], 1)
    assert values["window_seconds"] == 0.7
    assert not {"dropout_rate", "n_neurons_2nd_layer", "window_size"} & set(values)
    deeper = sample_random(search(fixed={"n_fc_layers": 3, "n_conv_layers": 2}), [], 1)
    assert (deeper["n_fc_layers"], deeper["n_conv_layers"]) == (3, 2) and "dropout_rate" in deeper


def test_what_the_chosen_network_or_optimiser_does_not_take_is_inactive():
    parameters = {
        "momentum": [0.5, 0.9],
        "optimizer": ["adam", "sgd"],
        "model": ["log_power", "eegnet"],
        "n_segments": [1, 2],
        "filters": [
            {"choice": [4, 8], "when": {"model": "eegnet"}},
            {"choice": [24, 48], "when": {"model": "log_power"}},
        ],
    }
    settings = search(space={"parameters": parameters})
    drawn = [sample_random(settings, [], seed) for seed in range(40)]
    assert len({(values["model"], values["optimizer"]) for values in drawn}) == 4
    for values in drawn:
        assert ("momentum" in values) == (values["optimizer"] == "sgd")
        assert ("n_segments" in values) == (values["model"] == "log_power")
        assert (values["filters"] > 8) == (values["model"] == "log_power")


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [
        ({"range": [9, 3]}, r"\[low, high\]"),
        ({"range": [0, 3], "log": True}, "starts above 0"),
        ({"range": [3, 9], "step": 4}, "divide the range"),
        ({"choice": [3, 5], "default": 4}, "not one of"),
        ({"choice": []}, "give either"),
        ({"choice": [3], "when": {"pool": 2}}, "Did you mean 'pool_size'"),
        ({"choice": [3], "when": {"pool_size": 7}}, "never takes"),
    ],
)
def test_a_bad_parameter_is_explained(parameter, expected):
    with pytest.raises(InputError, match=expected):
        search(space={"parameters": {"pool_size": [2, 3], "kernel_size": parameter}})


@pytest.mark.parametrize(
    "settings",
    [
        {"fixed": {"optimizer": "sgd", "dropout_rate": 0.4, "weight_decay": 0.3}},
        {"model": "shallow_convnet", "fixed": {"filters": 9, "learning_rate": 0.2, "skip": 0.3}},
        {"model": "mine:build", "fixed": {"filters": 9, "dropout_rate": 0.4}},
    ],
)
def test_a_pinned_value_holds_where_the_space_would_not_tune_it(settings):
    data = {"subjects": {"A": {"train": "a"}}}
    given = {"data": data, "search": {"space": "motor_imagery", **settings}}
    found = load_study(given, allow_code=True).search
    for seed in range(20):
        assert found.fixed.items() <= sample_random(found, [], seed).items()
    assert found.space.notes(found.fixed) == []


@pytest.mark.parametrize(
    ("space", "fixed", "note"),
    [
        ("eegnet", {"weight_decay": 0.1}, "effect: it is read only when optimizer is adamw or sgd"),
        ("motor_imagery", {"n_segments": 2}, "on some candidates: eegnet does not take it"),
        ("deep_convnet", {"dropout_rate": 0.1}, "reads it only when n_fc_layers is not 0"),
        ("eegnet", {"step_size": 0.5}, "no effect: without a window_size"),
        ("eegnet", {"kernel_size": 5, "kernel_seconds": 0.1}, "kernel_size has no effect: kernel_"),
        ({"parameters": {"momentum": [0.5, 0.9]}}, {}, "The space's momentum has no effect"),
    ],
)
def test_a_value_that_cannot_take_effect_is_noted(space, fixed, note):
    settings = search(space=space, fixed=fixed)
    (found,) = settings.space.notes(settings.fixed)
    assert note in found


@pytest.mark.parametrize("name", built_in_spaces())
def test_a_built_in_space_needs_no_note(name):
    assert search(space=name).space.notes({}) == []


def test_a_candidate_from_before_a_pin_took_effect_still_informs_the_sampler():
    parameters = {
        "model": ["log_power", "eegnet"],
        "optimizer": {"choice": ["adam"], "when": {"model": "log_power"}},
        "momentum": [0.5, 0.9],
    }
    space = search(space={"parameters": parameters}).space
    assert set(space.picks({"model": "eegnet"}, {"optimizer": "sgd"})) == {"model"}
