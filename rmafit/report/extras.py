"""Optional packages, which load on first use."""

import importlib

from rmafit.errors import RmafitError

_EXTRAS = {
    "matplotlib": ("Plots need matplotlib", "plot"),
    "docx": ("Word files need python-docx", "office"),
    "openpyxl": ("Excel files need openpyxl", "office"),
}


def require(module: str) -> None:
    """Import an optional package, or say which extra installs it."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        need, extra = _EXTRAS[module]
        raise RmafitError(
            f"{need}, which could not be imported. Install it with: pip install 'rmafit[{extra}]'"
        ) from error
