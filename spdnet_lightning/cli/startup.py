"""Starting ``predict`` sooner, by putting off the parts of SciPy that it never calls."""

import importlib
import sys
from types import ModuleType
from typing import Any

# What scipy.signal and geoopt import from other parts of SciPy, for functions that no model uses.
# Those parts take a quarter of the time of a whole prediction to load.
_UNUSED = {
    "scipy.stats": ("scoreatpercentile",),
    "scipy.interpolate": ("make_interp_spline", "BSpline"),
    "scipy.ndimage": ("convolve1d",),
    "scipy.spatial": ("cKDTree",),
    "scipy.optimize": (),
    "scipy.optimize._linesearch": ("scalar_search_wolfe2", "scalar_search_armijo"),
}


class _Deferred(ModuleType):
    """Stands in for a module, or for one ``member`` of it, and imports that when it is used."""

    def __init__(self, name: str, member: str = "") -> None:
        super().__init__(name)
        self._member = member

    def _real(self) -> Any:
        _remove_stand_ins()
        module = importlib.import_module(self.__name__)
        return getattr(module, self._member) if self._member else module

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._real()(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # Importing asks whether it is a package.
            raise AttributeError(name)
        if not self._member and name in _UNUSED[self.__name__]:
            return _Deferred(self.__name__, name)
        return getattr(self._real(), name)


def _remove_stand_ins() -> None:
    for name in _UNUSED:
        if isinstance(sys.modules.get(name), _Deferred):
            del sys.modules[name]


def import_for_prediction() -> None:
    """Import scipy.signal and geoopt without the modules that only their other functions need.

    Every function still works. If another version of either asks for more, it gets the real module.
    """
    for name in _UNUSED:
        sys.modules.setdefault(name, _Deferred(name))
    try:
        for library in ("scipy.signal", "geoopt"):
            importlib.import_module(library)
    finally:
        _remove_stand_ins()
