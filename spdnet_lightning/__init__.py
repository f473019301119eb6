"""Decode EEG from few electrodes and few trials with Phase-SPDNet."""

import warnings

import lazy_loader

__version__ = "1.2.0"

# __init__.pyi lists the public names. Each is imported on first use, so that the command line
# starts without torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# geoopt compiles with TorchScript when it is imported, which no user of this package can change.
warnings.filterwarnings("ignore", r"`torch\.jit\.script` is deprecated", FutureWarning)
