import numpy as np
import pytest
import torch
from scipy.signal import butter, hilbert, sosfiltfilt
from sklearn.metrics import accuracy_score

from spdnet_lightning import Arrays, Files, InputError, Preprocessing, SPDFeatures
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import fit_decoders
from spdnet_lightning.representations import build_representation

SFREQ = 250
BANK = load_pipeline("cfc_fusion").preprocessing


def coupled_trials(slow, fast, n_trials=200):
    """The fast rhythm swells at the slow one's peaks in one class, at its troughs in the other.

    Every band has the same power and the same spatial pattern in both.
    """
    rng = np.random.default_rng(0)
    shape = (n_trials, 2, 4 * SFREQ)

    def rhythm(name):
        low, high = BANK.bands[name]
        inner = (low + 0.2 * (high - low), high - 0.2 * (high - low))
        sections = butter(4, inner, "bandpass", fs=SFREQ, output="sos")
        signal = sosfiltfilt(sections, rng.normal(size=shape))
        return signal / signal.std()

    labels = np.resize(["peak", "trough"], n_trials)
    sign = np.where(labels == "peak", 1, -1)[:, None, None]
    driver = rhythm(slow)
    swell = 1 + 0.6 * sign * np.cos(np.angle(hilbert(driver)))
    sources = 10 * driver + 4 * swell * rhythm(fast)
    signals = rng.normal(size=(3, 2)) @ sources + 4 * rng.normal(size=(n_trials, 3, shape[-1]))
    return Arrays(signals=signals, labels=labels, sfreq=SFREQ)


@pytest.fixture(scope="module")
def source():
    return coupled_trials("theta", "gamma", 40)


@pytest.fixture(scope="module")
def trials(source):
    return source.load(BANK)


def fitted(trials, **options):
    representation = build_representation({"kind": "cross_frequency", **options}, trials.layout)
    representation.fit(torch.tensor(trials.signals), torch.tensor(trials.targets(trials.classes)))
    return representation


@pytest.mark.parametrize("planted", [["theta", "gamma"], ["delta", "beta"]])
def test_phase_amplitude_finds_the_planted_pair_where_single_bands_see_nothing(planted):
    trials = coupled_trials(*planted).load(BANK)
    train, test = trials[:60], trials[60:]

    def evaluate(pipeline):
        decoder = fit_decoders(load_pipeline(pipeline), [(train, 0)])[0].decoder
        return accuracy_score(test.labels, decoder.predict(test)), decoder.representation.details

    score, details = evaluate("cfc_pa")
    assert details["band_pairs"] == {"pa": planted}
    assert score > 0.9
    for baseline in ("cfc_theta_alpha", "cfc_beta_gamma", "fb_ts_lr"):
        assert evaluate(baseline)[0] == pytest.approx(0.5, abs=0.12)


def test_the_candidates_are_the_papers_whatever_the_order_of_the_bank(source, trials):
    reverse = Preprocessing(bands=dict(reversed(BANK.bands.items())), filter="fir")
    scores = fitted(source.load(reverse)).details["distinctiveness"]
    assert scores == fitted(trials).details["distinctiveness"]
    assert list(scores["pa"]) == [
        *(f"{slow}-beta" for slow in ("delta", "theta", "alpha")),
        *(f"{slow}-gamma" for slow in ("delta", "theta", "alpha", "beta")),
    ]
    assert list(scores["dpac"]) == ["delta-beta", "delta-gamma"]
    assert len(scores["cross_band"]) == 10


def test_a_given_pair_is_kept_and_the_others_are_chosen(trials):
    representation = fitted(trials, pairs={"pa": ["alpha", "beta"]})
    assert representation.details["band_pairs"]["pa"] == ["alpha", "beta"]
    assert set(representation.details["distinctiveness"]) == {"dpac", "cross_band"}
    sizes = [part.shape[-1] for part in representation.transform(torch.tensor(trials.signals))]
    assert sizes == [9, 3, 6]


def test_choosing_needs_labels(source):
    with pytest.raises(InputError, match="Give labels"):
        SPDFeatures("cfc_pa", sfreq=SFREQ).fit(source.signals)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": {"pa": ["theta", "ripple"]}}, "no band ripple"),
        ({"bands": ["theta"]}, "needs two bands"),
        ({"cleaning": {}}, "no band broad"),
    ],
)
def test_missing_bands_are_named(trials, options, message):
    with pytest.raises(InputError, match=message):
        fitted(trials, **options)


def test_signals_without_a_bank_are_refused(source):
    with pytest.raises(InputError, match="needs a filter bank"):
        fitted(source.load(Preprocessing()))


def test_a_flat_channel_leaves_the_matrices_definite(source):
    signals = source.signals * np.array([0, 1, 1])[:, None]
    trials = Arrays(signals=signals, labels=source.labels, sfreq=SFREQ).load(BANK)
    representation = fitted(trials, matrices=["pa", "dpac", "dpac_real", "cross_band"])
    for matrices in representation.transform(torch.tensor(trials.signals)):
        assert torch.linalg.eigvalsh(matrices).min() > 0


@pytest.mark.filterwarnings("ignore::spdnet_lightning.DataWarning")
def test_real_recordings_of_low_rank_give_definite_matrices(public_data):
    path = public_data / "eegmat" / "Subject{subject}_{label}.edf"
    scalp = "Fp1,Fp2,F7,F3,Fz,F4,F8,T3,C3,Cz,C4,T4,T5,P3,Pz,P4,T6,O1,O2"
    bands = BANK.bands | {"gamma": (30, 45)}
    bank = Preprocessing(channels=scalp, reference="average", bands=bands, resample=128)
    trials = Files(path=path, subjects="00", window=2, step=8).load(bank)
    for matrices in fitted(trials).transform(torch.tensor(trials.signals)):
        values = torch.linalg.eigvalsh(matrices)
        assert (values[:, 0] > 1e-6 * values[:, -1]).all()
