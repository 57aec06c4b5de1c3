"""TIFF files, through tifffile, and through rasterio where GDAL's conventions apply."""

from sktframe.io.calibration import CHANNEL_NAMES, SPACING
from sktframe.io.codecs.photos import WORLD_FILE
from sktframe.io.codecs.tiff.reader import read, select
from sktframe.io.codecs.tiff.writer import write
from sktframe.io.picture import NODATA, PHOTO_METADATA, Format

FORMAT = Format(
    name="TIFF",
    suffixes=(".tif", ".tiff"),
    sniff=lambda head, path: head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    read=read,
    select=select,
    write=write,
    obstacles=lambda picture: {f"{picture.pixels.dtype} values": picture.pixels.dtype.itemsize > 8},
    colour_bits=16,
    takes_several=True,
    holds=(*PHOTO_METADATA, NODATA, WORLD_FILE, SPACING, CHANNEL_NAMES),
)
