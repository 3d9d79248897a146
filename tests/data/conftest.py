import mne
import pytest

from tests.data.recordings import eeg, write_fif


@pytest.fixture(autouse=True)
def quiet_mne():
    with mne.use_log_level("ERROR"):
        yield


@pytest.fixture
def folder(tmp_path):
    """Two sessions, a_raw.fif and b_raw.fif, in a folder with an awkward name."""
    path = tmp_path / "año [1]"
    path.mkdir()
    write_fif(path / "a_raw.fif", eeg(0))
    write_fif(path / "b_raw.fif", eeg(1))
    return path
