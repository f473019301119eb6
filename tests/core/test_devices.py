"""GPUs that cannot be used, as stand-ins. No test here needs or touches a real one."""

import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator

import spdnet_lightning as sl
from spdnet_lightning.core.devices import choose_accelerator
from tests.helpers import matrix_data, quick, stock_trainer

SOURCE = sl.Simulator(trials=12, duration=2)
CONFIG = {"data": {"source": SOURCE}, "pipeline": quick(max_epochs=1), "report": False}
CONFIG |= {"cross_validate": False, "controls": False}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unusable_card(monkeypatch):
    def fail(*_):
        raise RuntimeError("CUDA error: no kernel image is available")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    for name in ("init", "_lazy_init", "get_rng_state_all", "set_device"):
        monkeypatch.setattr(torch.cuda, name, fail)


@pytest.fixture
def apple_gpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    for module in ("pytorch", "fabric"):
        target = f"lightning.{module}.accelerators.mps.MPSAccelerator.is_available"
        monkeypatch.setattr(target, staticmethod(lambda: True))
    assert MPSAccelerator.is_available()


@pytest.mark.parametrize(
    ("gpu", "cause"), [("unusable_card", "no kernel"), ("apple_gpu", "float64")]
)
def test_training_falls_back_to_the_cpu_with_the_cause(request, gpu, cause):
    request.getfixturevalue(gpu)
    trainer = stock_trainer(accelerator="auto", max_epochs=1)
    assert trainer.strategy.root_device.type != "cpu"
    with pytest.warns(sl.DataWarning, match=f"on the CPU.*{cause}"):
        trainer.fit(sl.SPDNetModule(), matrix_data())
    assert trainer.callback_metrics["val_loss"].isfinite()
    with pytest.warns(sl.DataWarning, match=f"on the CPU.*{cause}"):
        assert sl.fit(CONFIG).metrics["epochs"] == 1


def test_a_fit_that_asks_for_the_cpu_leaves_an_unusable_card_alone(unusable_card):
    assert sl.fit(CONFIG, {"trainer": {"accelerator": "cpu"}}).metrics["epochs"] == 1
    with pytest.raises(sl.InputError, match="no kernel"):
        choose_accelerator("cuda")


def test_a_precision_that_cannot_be_obeyed_is_noted_or_refused_with_the_cause():
    with pytest.warns(sl.DataWarning, match="stay in float64"):
        sl.fit(CONFIG, {"trainer": {"precision": "32-true"}})
    with pytest.warns(sl.DataWarning, match="stay in float64"):
        sl.from_pipeline(quick(), SOURCE, precision=32)
    with pytest.raises(sl.InputError, match="eigendecomposition"):
        stock_trainer(precision="bf16-true").fit(sl.SPDNetModule(), matrix_data())
    with pytest.warns(sl.DataWarning, match="stay in float64"):
        stock_trainer(precision="bf16-mixed").fit(sl.SPDNetModule(), matrix_data())
