"""``search`` and ``best_channels``: what they find, what they record, and what they never see."""

import json

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt
from sklearn.model_selection import GridSearchCV, StratifiedKFold

import spdnet_lightning as sl
from spdnet_lightning import Arrays, DataWarning, Decoder, InputError, SPDClassifier
from spdnet_lightning.data.epoching import Epoching
from spdnet_lightning.data.loading import load_trials
from spdnet_lightning.data.variants import load_variants, narrowed, variant
from spdnet_lightning.models.pipeline import load_pipeline
from spdnet_lightning.pipelines.fitting import choose, fit_decoders
from spdnet_lightning.results.study import StudyFolder
from tests.helpers import assert_close, assert_refused, quick

NAMES = ["Fp1", "F4", "FC5", "C3", "Cz", "C4", "P4", "Oz"]
PLANTED = {"FC5", "P4"}
SPACE = {"preprocessing.band": [[8, 14], [18, 26]], "window": [[0, 1], [1, 2]]}
ALONE = {"jobs": 1, "energy": False, "report": False}


def planted(strength=1.5, seed=0, count=48):
    """Noise at 64 Hz. In its second second, one class has 22 Hz at FC5 and the other at P4."""
    rng, labels = np.random.default_rng(seed), np.arange(count) % 2
    signals = rng.normal(size=(count, len(NAMES), 129))
    rhythm = sosfiltfilt(butter(2, (20, 24), "band", fs=64, output="sos"), signals[:, 0, ::-1])
    signals[np.arange(count), np.where(labels, 2, 6), 64:] += 2 * strength * rhythm[:, 64:]
    return 10 * signals, labels


def source(*arguments, subjects=None, **options):
    signals, labels = planted(*arguments, **options)
    return Arrays(signals=signals, labels=labels, sfreq=64, channel_names=NAMES, subjects=subjects)


def pipeline(base="mdm", **keys):
    return (quick() if base == "network" else {"base": base}) | {
        "preprocessing": {"band": [8, 30]},
        **keys,
    }


def classifier(base="mdm", **keys):
    return SPDClassifier(pipeline(base, **keys), sfreq=64, channels=NAMES)


def record(decoder):
    return decoder.representation.details["search"]


def save_epochs(path, signals, labels):
    events = np.c_[np.arange(len(labels)) * 200, 0 * labels, labels + 1]
    info = mne.create_info(NAMES, 64, "eeg")
    epochs = mne.EpochsArray(1e-6 * signals, info, events, event_id={"a": 1, "b": 2})
    epochs.save(path, fmt="double", overwrite=True, verbose="error")
    return epochs


@pytest.mark.parametrize("base", ["mdm", "ts_svm", "network"])
def test_it_finds_the_planted_electrodes_band_and_window(base):
    model = classifier(base, search=SPACE, best_channels=2).fit(*planted())
    found = record(model.decoder_)
    assert set(found["channels"]) == set(model.decoder_.channels) == PLANTED
    assert [found["chosen"][key] for key in SPACE] == [[18, 26], [1, 2]]
    assert model.score(*planted(seed=1)) > 0.9


def test_the_winner_is_the_model_that_its_settings_give_without_a_search():
    (signals, labels), unseen = planted(), planted(seed=1)[0]
    searched = classifier("network", search=SPACE, best_channels=2).fit(signals, labels)
    epochs = mne.EpochsArray(1e-6 * signals, mne.create_info(NAMES, 64, "eeg"))
    settings = {"band": [18, 26], "channels": ["FC5", "P4"]}
    fixed = load_pipeline(pipeline("network", preprocessing=settings))
    given = Arrays(signals=epochs, labels=labels)
    trials = load_trials(
        lambda names: given.recordings("1", names), fixed.preprocessing, Epoching(window=(1, 2))
    )
    decoder = fit_decoders(fixed, [(trials, 42)])[0].decoder
    expected = decoder.predict_proba(unseen, sfreq=64, channel_names=NAMES, epoch_start=0)
    assert_close(searched.predict_proba(unseen), expected, 1e-7)


@pytest.mark.parametrize(
    ("base", "space"),
    [
        ("network", {"classifier.width": [0.25, 0.75], "training.learning_rate": [0.003, 0.3]}),
        ("mdm", {"preprocessing.band": [[8, 14], [18, 26]], "best_channels": [1, "all"]}),
        ("mdm", {"classifier": [{"kind": "fgmdm"}, {"kind": "spdnet"}], "reject": [None, 65]}),
    ],
)
def test_each_score_is_that_of_scikit_learns_grid_search(base, space):
    data, short = planted(0.5), {"training": {"max_epochs": 3}}
    grid = {f"pipeline__{key.replace('.', '__')}": values for key, values in space.items()}
    folds = StratifiedKFold(3, shuffle=True, random_state=42)
    peer = GridSearchCV(classifier(base, **short), grid, scoring="roc_auc", cv=folds, refit=False)
    results = peer.fit(*data).cv_results_
    rows = record(classifier(base, search=space, **short).fit(*data).decoder_)["scores"]
    assert len(rows) == 4 and len({row["score"] for row in rows}) > 2
    for row in rows:
        place = results["params"].index(dict(zip(grid, map(row.get, space), strict=True)))
        assert row["score"] == pytest.approx(results["mean_test_score"][place])


def test_on_noise_it_stays_at_chance_where_a_leak_would_not(tmp_path):
    """Picking from all of a person's trials before the folds are made shows what a leak gives."""
    people, embedded = np.arange(20 * 24) // 24, {"order": 3, "lag": 1}
    signals = 10 * np.random.default_rng(0).normal(size=(len(people), 32, 64))
    noise = Arrays(signals=signals, labels=np.arange(len(people)) % 2, sfreq=64, subjects=people)
    honest = pipeline(best_channels=1, representation=embedded)
    loaded, picked_first = load_pipeline(honest), []
    for person in noise.subject_names():
        trials = noise.load(loaded.preprocessing, [person])
        picked_first.append(choose(loaded, trials, 0).narrow(trials).signals)
    leaky = Arrays(signals=np.vstack(picked_first), labels=noise.labels, sfreq=64, subjects=people)

    def z_score(data, searched):
        study = {"data": {"source": data}, "pipelines": [searched], "folds": 2, "out": tmp_path}
        scores = sl.run_benchmark(study, ALONE).results["score"]
        return (scores.mean() - 0.5) / scores.sem()

    assert abs(z_score(noise, honest)) < 2 and z_score(leaky, pipeline(representation=embedded)) > 4


def test_a_fit_records_its_choice_and_its_model_needs_only_those_electrodes(cli, tmp_path):
    epochs = save_epochs("s-epo.fif", *planted())
    flags = ("--data.source.path", "s-epo.fif", "--data.band", "[8, 30]", "--out", "run")
    searching = ("--pipeline.best_channels", 2, "--pipeline.search.window", "[[0, 1], [1, 2]]")
    bands = ("--pipeline.search.preprocessing.band", "[[8, 14], [18, 26]]")
    result = cli("fit", *flags, *searching, *bands, "--cross_validate", "true")
    assert result.returncode == 0, result.stderr
    assert "preprocessing.band [18, 26]" in result.stdout and "FC5" in result.stdout
    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text())
    assert metrics["chosen"] == {"window": [1, 2], "preprocessing.band": [18, 26]}
    assert metrics["cv_auc"] > 0.9 and metrics["channels"] == ["FC5", "P4"]
    decoder = Decoder.load("run")
    assert_close(
        decoder.predict_proba(epochs.copy().pick(["P4", "FC5"])), decoder.predict_proba(epochs)
    )
    tested = cli("test", "--config", "run/config.yaml")
    assert tested.returncode == 0 and f"{metrics['test_auc']:.3f}" in tested.stdout
    (tmp_path / "run" / "report.html").unlink()
    assert cli("report", "run").returncode == 0
    drawn = pd.read_csv("run/figures/search.csv").set_index("value")
    assert drawn["chosen"].to_dict() == {"[0, 1]": 0, "[1, 2]": 1, "[8, 14]": 0, "[18, 26]": 1}
    assert [one["channels"][0] in PLANTED for one in metrics["cv_choices"]] == [True] * 5


def test_the_test_trials_change_nothing_about_the_choice(tmp_path):
    def run(name, second):
        (tmp_path / name).mkdir()
        save_epochs(tmp_path / name / "sub-1_epo.fif", *planted(0.4))
        save_epochs(tmp_path / name / "sub-2_epo.fif", *second)
        config = {"data": {"source": {"path": str(tmp_path / name)}}, "out": tmp_path / f"{name}2"}
        config |= {"pipeline": pipeline(search=SPACE, best_channels=[1, 3]), "report": False}
        return sl.fit(config, {"cross_validate": False, "controls": False})

    first, second = run("a", planted(3, seed=1)), run("b", planted(0, seed=2))
    assert first.metrics["split"] == "held out subject 2"
    assert record(first.decoder) == record(second.decoder)


def test_a_study_runs_each_number_of_channels_and_records_every_folds_choice(tmp_path):
    people = source(count=72, subjects=np.arange(72) // 24)
    searched = pipeline(best_channels=[1, 2, "all"], search={"window": [[0, 1], [1, 2]]})
    config = {"data": {"source": people}, "pipelines": [searched], "protocol": "cross_subject"}
    study = sl.run_benchmark(config, ALONE, {"out": tmp_path, "report": True})
    folds = StudyFolder(tmp_path).folds().set_index("pipeline")
    assert study.failures.empty and set(folds["chosen"]) == {'{"window": [1.0, 2.0]}'}
    assert {frozenset(one.split(", ")) for one in folds["chosen_channels"]["mdm_best_2"]} == {
        frozenset(PLANTED)
    }
    curve = pd.read_csv(tmp_path / "figures" / "score_by_channels.csv")
    means = folds.groupby(level=0, sort=False)["score"].mean().tolist()
    assert curve["channels"].tolist() == [1, 2, 8]
    assert curve["score"].tolist() == pytest.approx(means, abs=1e-4)
    shares = pd.read_csv(tmp_path / "figures" / "chosen_channels.csv")
    twos = shares[shares["pipeline"] == "mdm_best_2"].set_index("channel")["share"]
    assert twos.to_dict() == {name: float(name in PLANTED) for name in NAMES}


@pytest.mark.parametrize("protocol", ["calibration", "cross_dataset"])
def test_the_protocols_that_join_or_adapt_trials_search_too(protocol, tmp_path):
    data = [
        {
            "source": source(seed=seed, subjects=np.arange(48) // 24).model_copy(
                update={"name": name}
            )
        }
        for seed, name in enumerate("ab" if protocol == "cross_dataset" else "a")
    ]
    config = {"data": data, "pipelines": [pipeline(search=SPACE, best_channels=2)], "out": tmp_path}
    sizes = {"calibration_trials": [14]} if protocol == "calibration" else {}
    study = sl.run_benchmark(config, ALONE, {"protocol": protocol}, sizes)
    assert study.failures.empty and study.results["score"].mean() > 0.85


def test_from_pipeline_searches_and_a_datamodule_alone_refuses():
    searched = pipeline("network", search=SPACE, best_channels=2)
    model, data, trainer = sl.from_pipeline(searched, source())
    trainer.fit(model, data)
    decoder = model.to_decoder(data)
    assert set(decoder.channels) == PLANTED and decoder.info.preprocessing.band == (18, 26)
    with pytest.raises(InputError, match="from_pipeline"):
        sl.EEGDataModule(source(), pipeline=searched)


def test_a_grid_of_orders_and_lags_joins_the_other_keys():
    grid = {"orders": [1, 2], "lags": [1, 2], "shortlist": 2}
    model = classifier("acm_ts_svm", representation=grid, search=SPACE, best_channels=2)
    details = model.fit(*planted()).decoder_.representation.details
    assert len(details["search"]["scores"]) == 4 * 2 * 6 and len(details["grid"]["shortlist"]) == 2
    assert details["search"]["chosen"]["representation.order"] == details["order"]


def test_a_reference_electrode_is_picked_for_the_noise_that_it_cancels_and_a_flat_one_never():
    signals, labels = planted(0)
    signals[labels == 1, 3] *= 1.5
    signals[:, [3, 7]] += 3 * planted(0, seed=1)[0][:, :1]
    signals[:, 0] = 0
    found = record(classifier(best_channels=3).fit(signals, labels).decoder_)["channels"]
    assert {"C3", "Oz"} < set(found) and "Fp1" not in found


def test_a_laplacian_model_reads_only_the_chosen_electrodes_and_their_neighbours():
    model = classifier(best_channels=1, preprocessing={"band": [8, 30], "reference": "laplacian"})
    decoder = model.fit(*planted()).decoder_
    assert len(decoder.channels) == 1 and len(decoder.info.preprocessing.inputs) == 5


def test_a_trial_that_one_variant_drops_is_dropped_from_all():
    signals, labels = planted()
    signals[5, 7, 3] = np.nan
    given = Arrays(signals=signals, labels=labels, sfreq=64, channel_names=NAMES)
    settings = [sl.Preprocessing(band=(8, 30), channels=names) for names in (["C3"], ["Oz"])]
    with pytest.warns(DataWarning, match="damaged in some"):
        trials = load_variants(given.load, settings)[10:][::2]
    for number, name in enumerate(["C3", "Oz"]):
        alone = source().load(settings[number])[11:][::2]
        assert_close(variant(trials, number).signals, alone.signals)
        assert narrowed(trials, alone.preprocessing, alone.layout).layout.channels == (name,)


def test_a_setting_that_does_not_fit_the_trials_is_left_out_with_a_note():
    model = classifier(representation={"order": 2}, search={"representation.lag": [500, 2]})
    with pytest.warns(DataWarning, match="left out settings.*lag 500"):
        assert record(model.fit(*planted()).decoder_)["chosen"] == {"representation.lag": 2}
    with pytest.raises(InputError, match="lag 500"):
        model.set_params(pipeline__search={"representation.lag": [500, 600]}).fit(*planted())


def test_a_search_shows_its_progress():
    seen, searched = [], load_pipeline(pipeline("network", search={"classifier.width": [0.5, 1]}))
    choose(searched, source().load(searched.preprocessing), 0, lambda *step: seen.append(step))
    assert seen == [("Searching", done, 6) for done in range(7)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"search": {"band": [[8, 14]]}}, "Did you mean 'preprocessing.band'"),
        ({"search": {"classifier.widht": [0.5]}}, "Did you mean 'width'"),
        ({"search": {"classifier.width": 0.5}}, "in brackets"),
        ({"search": {"classifier.width": [0.5, 2]}}, "classifier.width=2"),
        ({"search": {"preprocessing.band": [8, 14]}}, "preprocessing.band=8"),
        ({"search": {"window": [[2, 1]]}}, r"\[start, end\]"),
        ({"search": {"window": [[0, 1], [0, 4]]}}, "reaches outside the trials"),
        ({"best_channels": 0}, "best_channels"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        classifier("network", **keys).fit(*planted())


def test_a_search_that_is_far_too_large_is_refused_before_any_file_is_read(cli):
    values = str(list(range(1, 101)))
    keys = ("representation.order", "representation.lag", "training.max_epochs")
    flags = [word for key in keys for word in (f"--pipeline.search.{key}", values)]
    assert_refused(cli("fit", "--data.source.path", "absent.edf", *flags), "1,000,000 combinations")
