from .core.errors import DataWarning as DataWarning
from .core.errors import InputError as InputError
from .data.preprocessing import Preprocessing as Preprocessing
from .data.sources.arrays import Arrays as Arrays
from .data.sources.files import Files as Files
from .data.sources.moabb import Moabb as Moabb
from .data.sources.simulator import Simulator as Simulator
from .datamodule import EEGDataModule as EEGDataModule
from .models.decoder.decoder import Decoder as Decoder
from .models.spdnet import PhaseSPDNet as PhaseSPDNet
from .module import NetworkModule as NetworkModule
from .module import SPDNetModule as SPDNetModule
from .online.decoder import OnlineDecoder as OnlineDecoder
from .pipelines.estimators import SPDClassifier as SPDClassifier
from .pipelines.estimators import SPDFeatures as SPDFeatures
from .pipelines.lightning import from_pipeline as from_pipeline
from .workflows.benchmark import run_benchmark as run_benchmark
from .workflows.calibrate import calibrate as calibrate
from .workflows.explain import explain_decoder as explain_decoder
from .workflows.fit import fit as fit

__version__: str
