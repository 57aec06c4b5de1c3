"""The header-data units (HDUs) of a FITS file: where they lie, and their cards.

Cards stay as the 80 bytes that the file has. Real headers break the standard in many ways, and
astropy would repair or refuse such cards when it wrote them.
"""

import math
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktframe._core.caching import cached
from sktframe._core.typing import Shape
from sktframe.io.codecs.packing import MAX_OTHER_BYTES, Content
from sktframe.io.picture import PictureError, refuse_oversized, truncated

BLOCK = 2880
DTYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_CARD = 80
_MAX_HEADER_BLOCKS = 10_000
_ONES = 2**32 - 1
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")

Cards = tuple[bytes, ...]


def quietly() -> AbstractContextManager[None]:
    """Silence astropy's remarks on cards, which are kept as they are."""
    from astropy.utils.exceptions import AstropyWarning

    return warnings.catch_warnings(action="ignore", category=AstropyWarning)


def keyword(card: bytes) -> str:
    """Return the name of a card."""
    return card[:8].decode("latin-1").strip().upper()


def _split(text: bytes) -> Cards:
    return tuple(text[at : at + _CARD] for at in range(0, len(text), _CARD))


def value_of(cards: Cards, name: str, default: Any = None) -> Any:
    """Return the value of the first card of this name."""
    from astropy.io import fits

    if (card := next((card for card in cards if keyword(card) == name), None)) is None:
        return default
    with quietly():
        parsed = fits.Card.fromstring("".join(chr(c) if 32 <= c < 127 else "?" for c in card))
        parsed.verify("silentfix+ignore")
        return default if isinstance(parsed.value, fits.Undefined) else parsed.value


def new_cards(**values: Any) -> Cards:
    """Return cards with these values. A long HISTORY takes several."""
    from astropy.io import fits

    return _split("".join(fits.Card(*item).image for item in values.items()).encode())


def updated(cards: Cards, **values: Any) -> Cards:
    """Give new values to those of the named cards that exist, and keep their comments."""

    def renewed(card: bytes) -> bytes:
        if (name := keyword(card)) not in values:
            return card
        (new,) = new_cards(**{name: values[name]})
        _, slash, comment = card.partition(b"/")
        return (new.rstrip().ljust(30) + b" " + slash + comment)[:_CARD].ljust(_CARD)

    return tuple(map(renewed, cards))


def header_bytes(cards: Cards) -> bytes:
    """Return a header as it is stored."""
    text = b"".join(cards) + b"END".ljust(_CARD)
    return text + b" " * (-len(text) % BLOCK)


def empty_primary() -> bytes:
    """Return the HDU that precedes a table, which cannot come first."""
    return header_bytes(new_cards(SIMPLE=True, BITPIX=8, NAXIS=0, EXTEND=True))


def checksum(pieces: Iterable[bytes], total: int = 0) -> int:
    """Return the ones' complement sum of 32-bit words."""
    rest = b""
    for piece in pieces:
        data = rest + piece
        total += int(np.frombuffer(data, ">u4", len(data) // 4).sum(dtype=np.uint64))
        rest = data[len(data) // 4 * 4 :]
    total += int.from_bytes(rest.ljust(4, b"\0"), "big")
    return total and (total - 1) % _ONES + 1


def _encoded(word: int) -> str:
    """Spell a word in 16 letters and digits that add up to it, as the standard's appendix J."""
    columns = []
    for byte in word.to_bytes(4, "big"):
        quarter, column = ord("0") + byte // 4, []
        for first, second in (quarter + byte % 4, quarter), (quarter, quarter):
            while {first, second} & _PUNCTUATION:
                first, second = first + 1, second - 1
            column += [first, second]
        columns.append(column)
    text = "".join(chr(code) for row in zip(*columns, strict=True) for code in row)
    return text[-1] + text[:-1]


def with_checksums(cards: Cards, data: Iterable[bytes]) -> Cards:
    """Make CHECKSUM and DATASUM true, if the header has them."""
    if not {"CHECKSUM", "DATASUM"} & set(map(keyword, cards)):
        return cards
    total = checksum(data)
    cards = updated(cards, DATASUM=str(total), CHECKSUM="0" * 16)
    return updated(cards, CHECKSUM=_encoded(_ONES - checksum([header_bytes(cards)], total)))


def lengths(cards: Cards, prefix: str) -> Shape:
    """Return numbered cards such as NAXISn in NumPy's order, given their prefix."""
    ndim = value_of(cards, prefix)
    if not isinstance(ndim, int) or not 0 <= ndim <= 999:
        raise PictureError(f"It is damaged: a header has no valid {prefix}.")
    shape = tuple(value_of(cards, f"{prefix}{axis}") for axis in range(ndim, 0, -1))
    if not all(isinstance(length, int) and length >= 0 for length in shape):
        raise PictureError(f"It is damaged: a header has no valid {prefix}n.")
    return shape


@dataclass(frozen=True)
class HDU:
    """One header and its data."""

    index: int
    cards: Cards
    start: int
    data_start: int
    n_bytes: int  # Of data, without padding.

    @property
    def end(self) -> int:
        """Where the next HDU starts."""
        return self.data_start + self.n_bytes + -self.n_bytes % BLOCK

    @cached
    def extname(self) -> str:
        """Its EXTNAME in upper case, unless tile compression made that up."""
        name = str(value_of(self.cards, "EXTNAME", "")).strip().upper()
        return "" if name == "COMPRESSED_IMAGE" else name

    @property
    def name(self) -> str:
        """Its EXTNAME, or else its number."""
        return self.extname or str(self.index)

    @property
    def is_primary(self) -> bool:
        """Whether it comes first, or did before tile compression."""
        return self.index == 0 or (self.index == 1 and value_of(self.cards, "ZSIMPLE") is True)

    @cached
    def is_tiled(self) -> bool:
        """Whether it is a table that holds a compressed image."""
        return self.index > 0 and value_of(self.cards, "ZIMAGE") is True and not self._is_array

    @property
    def _is_array(self) -> bool:
        return self.index == 0 or value_of(self.cards, "XTENSION") in ("IMAGE", "IUEIMAGE")

    @cached
    def shape(self) -> Shape:
        """The shape of its array; empty for a table, random groups or no data."""
        if self.n_bytes == 0 or not (self._is_array or self.is_tiled):
            return ()
        shape = lengths(self.cards, "ZNAXIS" if self.is_tiled else "NAXIS")
        return shape if all(shape) else ()

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type in which its array is stored."""
        return np.dtype(DTYPES[value_of(self.cards, "ZBITPIX" if self.is_tiled else "BITPIX")])


def _read_cards(content: Content, start: int) -> Cards:
    cards: list[bytes] = []
    for number in range(_MAX_HEADER_BLOCKS):
        if len(block := content.read(start + number * BLOCK, BLOCK)) < BLOCK:
            raise truncated()
        for card in _split(block):
            if card[:8].rstrip(b" \0") == b"END":
                return tuple(cards)
            cards.append(card)
    raise PictureError("It is damaged: a header has no END.")


def _data_bytes(cards: Cards, is_primary: bool) -> int:
    shape, bitpix = lengths(cards, "NAXIS"), value_of(cards, "BITPIX")
    has_groups = is_primary and shape[-1:] == (0,) and value_of(cards, "GROUPS") is True
    n_extra, n_groups = 0, 1
    if has_groups or not is_primary:
        n_extra, n_groups = value_of(cards, "PCOUNT", 0), value_of(cards, "GCOUNT", 1)
    if bitpix not in DTYPES or min(n_extra, n_groups) < 0:
        raise PictureError("It is damaged: a header has no valid BITPIX, PCOUNT or GCOUNT.")
    n_values = math.prod(shape[:-1] if has_groups else shape) if shape else 0
    return abs(bitpix) // 8 * n_groups * (n_extra + n_values)


def read_hdus(content: Content) -> list[HDU]:
    """List the HDUs. The last may lack its padding, and other records may follow it."""
    start = n_header_bytes = 0
    hdus: list[HDU] = []
    while (word := content.read(start, 8)) and (not hdus or b"XTENSION".startswith(word)):
        cards = _read_cards(content, start)
        length = len(header_bytes(cards))
        hdu = HDU(len(hdus), cards, start, start + length, _data_bytes(cards, not hdus))
        if (n_header_bytes := n_header_bytes + length) > MAX_OTHER_BYTES:
            raise PictureError(f"Its headers take more than {MAX_OTHER_BYTES:,} bytes: split it.")
        if hdu.data_start + hdu.n_bytes > content.most_bytes:
            raise truncated()
        if len(hdu.shape) >= 2:
            refuse_oversized(hdu.shape[-2:], math.prod(hdu.shape))
        content.require(hdu.data_start + hdu.n_bytes)
        hdus.append(hdu)
        start = hdu.end
    return hdus
