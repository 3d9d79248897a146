"""hpo's filters and folds are those of SciPy and scikit-learn, which take long to import."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal
from sklearn.model_selection import StratifiedKFold

from hpo.data.preprocessing import fir, iir
from hpo.data.trials.folds import stratified_tests

NOISE = np.random.default_rng(0).standard_normal((2, 3, 5000))


def assert_equal(found, expected, tolerance=1e-8):
    assert found.shape == expected.shape
    assert abs(found - expected).max() <= tolerance * abs(expected).max()


def assert_same_filter(ours, sections):
    """In its response, and on chunks that are shorter and longer than a block."""
    angles, expected = signal.sosfreqz(sections, worN=200)
    assert_equal(ours.response(angles), expected, 1e-6)
    state, parts = ours.at_rest(NOISE), []
    for chunk in np.split(NOISE, [1, 30, 94, 94, 350], axis=-1):
        part, state = ours.run(chunk, state)
        parts.append(part)
    assert_equal(np.concatenate(parts, axis=-1), signal.sosfilt(sections, NOISE), 1e-6)


@pytest.mark.parametrize("order", [1, 4, 5, 20])
@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
@pytest.mark.parametrize(("edge", "sfreq"), [(0.1, 2048), (8, 250), (49, 100)])
def test_butterworth_and_chebyshev(order, kind, edge, sfreq):
    butterworth = signal.butter(order, edge, kind, fs=sfreq, output="sos")
    assert_same_filter(iir.butterworth(order, edge, kind, sfreq), butterworth)
    ratio = np.cosh(np.arccosh(np.sqrt(10**4 - 1)) / order) ** (1 if kind == "lowpass" else -1)
    stop = np.arctan(np.tan(np.pi * edge / sfreq) * ratio) * sfreq / np.pi
    chebyshev = signal.cheby2(order, 40, stop, kind, fs=sfreq, output="sos")
    assert_same_filter(iir.chebyshev2(order, edge, kind, sfreq, 40), chebyshev)


@pytest.mark.parametrize("sfreq", [100.5, 250, 5000])
def test_a_notch_after_a_band(sfreq):
    ours = iir.chain([iir.butterworth(4, 1, "highpass", sfreq), iir.notch(50, 30, sfreq)])
    notch = np.concatenate(signal.iirnotch(50, 30, fs=sfreq))
    assert_same_filter(
        ours, np.vstack([signal.butter(4, 1, "high", fs=sfreq, output="sos"), notch])
    )


@pytest.mark.parametrize(("n_times", "n_padded"), [(1, 0), (5, 4), (400, 50)])
@pytest.mark.parametrize("band", [(0.1, 45), (10, 11), (None, 30)])
def test_forward_and_back(band, n_times, n_padded):
    signals = 3 + NOISE[..., :n_times]
    if band[0]:
        ours, theirs = iir.butterworth_band(4, *band, 100), (band, "bandpass")
    else:
        ours, theirs = iir.butterworth(4, band[1], "lowpass", 100), (band[1], "lowpass")
    sections = signal.butter(4, *theirs, fs=100, output="sos")
    expected = signal.sosfiltfilt(sections, signals, padlen=n_padded)
    np.testing.assert_allclose(ours.forward_and_back(signals, n_padded), expected, atol=1e-9)


@pytest.mark.parametrize(("edge", "kind", "cutoff"), [(1, "highpass", 0.5), (40, "lowpass", 45)])
def test_a_windowed_filter(edge, kind, cutoff):
    taps = fir.hamming(edge, kind, 250)
    assert_equal(taps, signal.firwin(len(taps), cutoff, pass_zero=kind, fs=250))
    for n_frequencies in (20, 1001):
        assert_equal(fir.gains(taps, n_frequencies), abs(signal.freqz(taps, worN=n_frequencies)[1]))
    quick = signal.minimum_phase(taps, n_fft=fft.next_fast_len(64 * len(taps)), half=False)
    assert_equal(fir.minimum_phase(taps), quick, 1e-6)
    assert_equal(
        fir.convolve(NOISE, quick), signal.oaconvolve(NOISE, quick[None, None], "valid", -1)
    )


@pytest.mark.parametrize("n_times", [2, 251, 2000])
@pytest.mark.parametrize(("up", "down"), [(1, 2), (2, 5), (125, 256), (8, 5), (1, 50), (999, 1997)])
def test_resampling(up, down, n_times):
    signals = NOISE[..., :n_times]
    expected = signal.resample_poly(signals, up, down, -1, padtype="symmetric")
    assert_equal(fir.resample(signals, up, down), expected)


@given(st.lists(st.integers(0, 3), max_size=40), st.integers(2, 6))
def test_stratified_folds(first, n_folds):
    strata = np.array([*first, *range(4)] + [*range(4)] * n_folds)
    expected = [test.tolist() for _, test in StratifiedKFold(n_folds).split(strata, strata)]
    assert [test.tolist() for test in stratified_tests(strata, n_folds)] == expected
