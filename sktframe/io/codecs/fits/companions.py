"""Telling science planes from their companions: by the header's class, by name and by content."""

import re
from collections.abc import Callable

import numpy as np

from sktframe._core.images import evenly_spaced
from sktframe._core.typing import Array
from sktframe.io import roles
from sktframe.io.codecs.fits.hdus import HDU
from sktframe.io.picture import Picture
from sktframe.io.values import physical

# Beside HDUCLAS2: those of astropy's CCDData; LSST; NOIRLab; DES; the Legacy Surveys; WISE.
_CLASS_CARDS = "UTYPE", "EXTTYPE", "PRODTYPE", "DES_EXT", "IMTYPE", "FILETYPE"
_ESO_ERRORS = {"MSE": roles.VARIANCES, "INVMSE": roles.INVERSE_VARIANCES, "INVRMSE": roles.WEIGHTS}
# Whole words of a class or a name. The first that fits decides, so that FLUX_ERR is no flux.
_WORDS = {
    roles.FLAGS: r"\w*(MASKS?|FLAGS?|DQ)|(MASK(?!ED)|FLAG)\w*|MSK|BPM|BADPIX\w*|QUAL(ITY)?|CTX|CON"
    r"|CONTEXT|SEG(MAP|MENTATION)?",
    roles.INVERSE_VARIANCES: r"\w*IVAR|INV(ERSE)?_?VAR(IANCE)?",
    roles.VARIANCES: r"VAR|VARIANCE\w*|STAT",
    roles.ERRORS: r"ERR|\w*ERRORS?|ERRMAP|UNC|\w*UNCERT\w*|RMS(MAP)?|SIG(MA)?|STD(DEV)?"
    r"|NOISE(MAP)?",
    roles.WEIGHTS: r"WHT|WGT|WT(MAP)?|WMAP|WEIGHTS?(MAP)?|CONF(IDENCE)?",
    roles.OTHER: r"EXP(OSURE|TIME|MAP)?|NEXP|TIME|N?SAMP|COV(ERAGE)?|HITS?|WAVE(LENGTH|MAP)?|LAMBDA"
    r"|LOGLAM|AREA|BKG|BACKGROUND|WCSDVARR|D2IMARR",
    roles.SCIENCE: r"SCI(ENCE)?|DATA|FLUX|IMAGE|INTENSITY",
}
_PATTERNS = {role: re.compile(rf"(?<![A-Z])({words})(?![A-Z])") for role, words in _WORDS.items()}
_N_ROWS, _FEW_LEVELS = 64, 32


def _named(text: object) -> str | None:
    return next(
        (role for role, words in _PATTERNS.items() if words.search(str(text).upper())), None
    )


def _declared(hdu: HDU, primary: HDU, pointed_at: dict[str, str]) -> str | None:
    """Return what the header says that an array holds."""
    if min(hdu.shape[-2:]) == 1:
        return roles.OTHER
    own_class = hdu.header.get("HDUCLAS2", "")
    if own_class == "DATA" or (hdu.extname == "SCI" and not _named(own_class)):
        return roles.SCIENCE
    # In the free text of the other cards, an exposure is a picture and no map of times.
    texts = (str(hdu.header.get(card, "")).upper() for card in _CLASS_CARDS)
    classes = [own_class, *(text.replace("EXPOSURE", "") for text in texts)]
    said = [*map(_named, classes), pointed_at.get(hdu.extname), _named(hdu.extname)]
    said += [] if primary.shape else [_named(primary.header.get("PRODTYPE", ""))]
    # Pipelines copy cards such as FILETYPE from the science plane to its companions.
    role = next((role for role in said if role not in (None, roles.SCIENCE)), None)
    if role == roles.ERRORS:
        return _ESO_ERRORS.get(hdu.header.get("HDUCLAS3"), role)
    return role or (roles.SCIENCE if _named(hdu.extname) else None)


def _sample(picture: Picture) -> Array:
    """Return evenly spaced rows of all pages, with NaN for no data."""
    rows = picture.pixels.reshape(-1, picture.pixels.shape[-1])
    rows = np.asarray(rows[evenly_spaced(len(rows), _N_ROWS)])
    is_known = np.isfinite(rows) & (picture.nodata is None or rows != picture.nodata)
    return physical(picture, np.where(is_known, rows, np.nan)).astype(np.float64)


def _noiseless(rows: Array) -> str | None:
    """Name values that no detector gave. Sparse photon counts are not among them."""
    levels, counts = np.unique(rows[~np.isnan(rows)], return_counts=True)
    if len(levels) < 2:
        return roles.OTHER
    usual, gaps = levels[counts.argmax()], np.diff(levels)
    if len(levels) <= _FEW_LEVELS:  # Counts climb from their commonest value in equal steps.
        if len(levels) == 2 or np.median(gaps) > 1.5 * gaps.min():
            return roles.FLAGS
        if usual == levels[-1]:
            return roles.OTHER
    rows = np.where(rows == usual, np.nan, rows)  # Padding would pass for flat.
    steps, bends = (d[~np.isnan(d)] for d in (np.diff(rows), np.diff(rows, 2)))
    if bends.size < _FEW_LEVELS:
        return None
    low, high = np.nanquantile(rows, [0.1, 0.9])
    is_flat = np.mean(steps == 0) > 0.8
    return roles.OTHER if is_flat or np.median(abs(bends)) < 1e-4 * (high - low) else None


def _derived(rows: Array, science: Array) -> str | None:
    """Name a plane that follows the very noise of a science plane, as its photon noise does."""
    if rows.shape != science.shape or np.nanmin(rows) < 0 or np.array_equal(rows, science, True):
        return None
    agreement = np.sign(np.diff(rows)) * np.sign(np.diff(science))
    agreement = agreement[abs(agreement) == 1]
    if agreement.size < 2 * _FEW_LEVELS or abs(agreement.mean()) < 0.98:
        return None
    return roles.ERRORS if agreement.mean() > 0 else roles.WEIGHTS


def declared_roles(hdus: list[HDU]) -> dict[int, str | None]:
    """Return what the headers say of each array with two axes or more, by its number."""
    pointers = {"ERRDATA": roles.ERRORS, "QUALDATA": roles.FLAGS}
    pointed_at = {
        str(name).upper(): role
        for hdu in hdus
        for card, role in pointers.items()
        if (name := hdu.header.get(card))
    }
    return {hdu.index: _declared(hdu, hdus[0], pointed_at) for hdu in hdus if len(hdu.shape) >= 2}


def completed_roles(
    hdus: list[HDU], declared: dict[int, str | None], load: Callable[[HDU], Picture]
) -> dict[int, str]:
    """Judge the arrays that no header explains."""
    found: dict[int, str] = {}
    has_science, last = roles.SCIENCE in declared.values(), None
    for index, role in declared.items():
        hdu = hdus[index]
        if role is None and hdu.is_primary:
            role = roles.SCIENCE
        elif role is None and has_science:  # A file that names its science planes names them all.
            role = roles.OTHER
        elif role is None and len(declared) > 1:
            rows = _sample(load(hdu))
            role = _noiseless(rows) or (_derived(rows, _sample(load(last))) if last else None)
        found[index] = role or roles.SCIENCE
        last = hdu if found[index] == roles.SCIENCE else last
    return found
