"""Optional packages, which load on first use."""

import importlib

from rmafit.errors import RmafitError

# What each module is for, and the name that pip knows it by.
_EXTRAS = {
    "matplotlib": ("Plots", "matplotlib"),
    "docx": ("Word files", "python-docx"),
    "openpyxl": ("Excel files", "openpyxl"),
}


def require(module: str) -> None:
    """Import an optional package, or say how to install it."""
    try:
        importlib.import_module(module)
    except ImportError as error:
        purpose, package = _EXTRAS[module]
        raise RmafitError(
            f"{purpose} need {package}, which could not be imported. "
            f"Install it with: pip install {package}"
        ) from error
