"""Choosing a device that the SPD layers can use: one that works, and that has float64."""

from typing import Any

import torch

from spdnet_lightning.core.errors import InputError, first_line, warn

NO_FLOAT64 = "Apple's GPU has no float64, which the SPD layers need"


def choose_accelerator(asked: str) -> str:
    """Resolve ``auto`` or ``gpu`` to ``cuda`` or ``cpu``, with a note if a GPU is passed over."""
    fault = cuda_fault()
    if asked in ("auto", "mps", "gpu") and torch.backends.mps.is_available():
        warn(f"Running on the CPU: {NO_FLOAT64}.")
        return "cpu"
    if asked not in ("auto", "gpu", "cuda", "mps"):
        return asked
    if asked != "mps" and torch.cuda.is_available():
        return "cuda"
    if asked != "auto":
        cause = f": {fault}" if fault else ""
        raise InputError(f"No usable '{asked}' device is here{cause}. Set `accelerator=cpu`.")
    if fault:
        warn(f"Running on the CPU: {fault}.")
    return "cpu"


def adapt_trainer(trainer: Any, has_spd_layers: bool) -> None:
    """Move a user's Trainer off a GPU that cannot work, and check its ``precision``."""
    from lightning.pytorch.accelerators import CPUAccelerator

    strategy, fault = trainer.strategy, cuda_fault()
    if strategy.root_device.type == "mps":
        fault = NO_FLOAT64
    elif strategy.root_device.type != "cuda" or torch.cuda.is_available():
        fault = None
    else:
        fault = fault or "this torch cannot use the NVIDIA card"
    if fault and strategy.strategy_name != "single_device":
        raise InputError(f'The GPUs are of no use: {fault}. Give the Trainer accelerator="cpu".')
    if fault:
        warn(f"Running on the CPU: {fault}.")
        # Lightning offers no way to change a Trainer's device once it is made.
        strategy.accelerator, strategy._root_device = CPUAccelerator(), torch.device("cpu")
    precision = str(trainer.precision)
    if has_spd_layers and precision.endswith("16-mixed"):
        warn(f"The SPD layers stay in float64, whatever precision={precision} does to the others.")
    elif has_spd_layers and precision not in ("32-true", "64-true"):
        raise InputError(
            f"The SPD layers cannot run with precision={precision}, since torch has no "
            "eigendecomposition in fewer than 32 bits. Leave `precision` out."
        )


def cuda_fault() -> str | None:
    """Why the NVIDIA card cannot be used, if there is one that cannot. It is then hidden.

    torch reports a card as available even if it is too old for this build, or if this process was
    forked from one that used it. Only computing something tells.
    """
    if torch.cuda.is_available():
        try:
            torch.cuda.init()
            torch.ones(1, dtype=torch.float64, device="cuda").exp().item()
        except Exception as error:  # The type depends on the driver and on the build.
            hide_cuda(f"this torch cannot use the NVIDIA card ({first_line(error)[:100]})")
    return getattr(torch.cuda.is_available, "fault", None)


def hide_cuda(fault: str | None = None) -> None:
    """Make torch report no NVIDIA card for the rest of this process.

    Lightning and torch's optimisers start CUDA whenever it is available, even in a fit on the CPU.
    That fails with an unusable card, and costs each process memory on a usable one.
    """

    def is_available() -> bool:
        return False

    is_available.fault = fault  # type: ignore[attr-defined]
    torch.cuda.is_available = is_available
