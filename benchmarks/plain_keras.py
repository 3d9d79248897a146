"""The thesis' network and recipe written plainly, to compare against."""

from typing import Any

import keras
import numpy as np
from keras import layers

from hpo.models.crops import Votes, crop_starts


def two_conv2d(values: dict[str, Any], n_channels: int, n_classes: int) -> keras.Model:
    """Input: (channels, time, 1), the layout in which both convolutions take a fast path."""
    filters, taps, pool = values["temporal_filters"], values["kernel_size"], values["pool_size"]

    def activate(x: Any) -> Any:
        if values["batch_normalization"]:
            x = layers.BatchNormalization(momentum=0.9)(x)
        return layers.Activation(values["activation"])(x)

    crops = keras.Input((n_channels, values["window_size"], 1))
    x = layers.Conv2D(filters, (n_channels, 1))(layers.Conv2D(filters, (1, taps))(crops))
    x = layers.MaxPooling2D((1, pool))(activate(x))
    for _ in range(values["n_conv_layers"]):
        x = layers.MaxPooling2D((1, pool))(
            activate(layers.Conv2D(x.shape[-1] * pool, (1, taps))(x))
        )
    x = layers.Flatten()(x)
    for _ in range(values["n_fc_layers"]):
        x = activate(layers.Dense(int(x.shape[-1] * values["n_neurons_2nd_layer"] + 1e-9))(x))
        x = layers.Dropout(values["dropout_rate"])(x)
    model = keras.Model(crops, layers.Dense(n_classes, activation="softmax")(x))
    optimizer = {"adam": keras.optimizers.Adam, "sgd": keras.optimizers.SGD}[values["optimizer"]]
    model.compile(optimizer(values["learning_rate"]), "sparse_categorical_crossentropy")
    return model


def fit_and_vote(
    values: dict[str, Any], train: np.ndarray, labels: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """Up to 100 epochs of batch 32, with the last 20% set aside and a patience of 5."""
    window = values["window_size"]
    starts = crop_starts(train.shape[-1], window, values["step_size"])
    mean, deviation = train.mean((0, 2), keepdims=True), train.std((0, 2), keepdims=True)

    def crops(signals: np.ndarray) -> np.ndarray:
        scaled = (signals - mean) / deviation
        stacked = np.stack([scaled[..., start : start + window] for start in starts], axis=1)
        return stacked.reshape(-1, *stacked.shape[2:], 1)

    model = two_conv2d(values, train.shape[1], int(labels.max()) + 1)
    stop = keras.callbacks.EarlyStopping(patience=5, restore_best_weights=True)
    targets = np.repeat(labels, len(starts))
    model.fit(crops(train), targets, 32, 100, verbose=0, validation_split=0.2, callbacks=[stop])
    probabilities = model.predict(crops(test), 256, verbose=0)
    return Votes.count(probabilities.reshape(len(test), len(starts), -1)).winners
