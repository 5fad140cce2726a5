"""Libraries that only some formats and features need."""

from importlib import import_module
from types import ModuleType

_PACKAGES = {"weather": "pvlib", "opendss": "OpenDSSDirect.py", "excel": "openpyxl"}


def library(module: str, extra: str, needed_by: str = "This kind of file") -> ModuleType:
    """A module that comes with one of mwtlib's extras, or an error that says what to install."""
    try:
        return import_module(module)
    except ImportError as error:
        package = _PACKAGES.get(extra, module)
        message = f"{needed_by} needs {package}, from mwtlib's extra [{extra}]"
        raise ImportError(f"{message}: pip install {package}") from error
