"""Which files a request reads, where each goes, and going on when one fails."""

import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from sktframe.cli.messages import describe, say, showing_warnings, tell
from sktframe.cli.progress import make_room, progress
from sktframe.io import formats, selection


def _images_in(folder: Path) -> list[Path]:
    paths = sorted(path for path in folder.iterdir() if path.name[0] != ".")
    if not (images := list(filter(formats.is_image, paths))):
        advice = f" For those in its folders, pass {folder / '*'}." * any(map(Path.is_dir, paths))
        raise ValueError(f"The folder {folder} holds no image files.{advice}")
    return images


def expanded(names: Sequence[Path]) -> list[Path]:
    """Replace folders by their image files, and patterns that the shell left by their matches."""
    inputs = []
    for name in names:
        if name.is_dir() and not formats.is_one_image(name):
            inputs += _images_in(name)
        elif os.path.lexists(name) or selection.file_of(name).exists():
            inputs.append(name)
        else:
            file, selector = selection.split(name)
            matches = glob.glob(str(name)) or [f"{m}[{selector}]" for m in glob.glob(str(file))]
            inputs += map(Path, sorted(matches) or [str(name)])
    return inputs


def targets_for(names: Sequence[Path], inputs: Sequence[Path], output: str) -> list[Path]:
    """Return where each input goes, and create the folder if there is one."""
    path = Path(output)
    is_batch = len(inputs) > 1 or (list(names) != list(inputs) and not formats.named_by(path))
    if not is_batch and formats.takes_folder(path, selection.file_of(inputs[0])):
        return [Path(os.path.abspath(path)) if path.name in ("", "..") else path]
    if not (is_batch or path.is_dir() or output.endswith(("/", os.sep))):
        formats.writer_for(path)
        return [path]
    if (not path.is_dir() and path.exists()) or (
        formats.named_by(path) and (not path.is_dir() or formats.is_one_image(path))
    ):
        raise ValueError(f"Several inputs need a folder as OUTPUT, but the last name is {path}.")
    path.mkdir(parents=True, exist_ok=True)
    uses = Counter(map(selection.file_of, inputs))
    return [path / _result_name(source, uses) for source in inputs]


def _result_name(source: Path, uses: Counter[Path]) -> str:
    """Name a result after its input, and after its scene if the file gives several."""
    file, selector = selection.split(source)
    name = formats.writable_name(file)
    if selector is None or uses[file] == 1:
        return name
    stem, dot, suffixes = name.partition(".")
    return "-".join([stem, *re.findall(r"\w+", selector)]) + dot + suffixes


def each_input(inputs: Sequence[Path], work: Callable[[int, Path], str | None]) -> int:
    """Report a file that fails, go on with the rest, and return the exit status."""
    status = 0
    with progress(len(inputs), "file", verbose=False, hidden=len(inputs) == 1) as bar:
        for number, source in enumerate(inputs):
            try:
                with showing_warnings(source):
                    line = work(number, source)
            except Exception as error:
                make_room(bar)
                say(f"sktframe: {source}: {describe(error).removesuffix(f': {source}')}")
                line, status = None, 1
            if line:
                make_room(bar)
                tell(line)
            bar.update()
    return status
