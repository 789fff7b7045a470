"""Finds a profile by its built-in name or its file, and hands it to the loader for its format."""

import codecs
import difflib
from functools import cache
from pathlib import Path, PurePath

from dissectors.devices.model import Profile, ProfileError, ProfileText

LARGEST_FILE = 16 << 20
_FOLDER = Path(__file__).with_name("builtin")
_SUFFIXES = (".toml", ".eds", ".dcf", ".csv", ".tsv", ".txt")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def built_in_text(name: str) -> ProfileText | None:
    if name not in built_in_names():
        return None
    return ProfileText(f"{name}.toml", (_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))


@cache
def built_in(name: str) -> Profile:
    source = built_in_text(name)
    if source is None:
        close = difflib.get_close_matches(name, built_in_names(), n=1)
        hint = f'Did you mean "{close[0]}"?' if close else "`fieldtap devices` lists the built-in ones."
        raise ProfileError(f'"{name}" is neither a built-in profile nor a TOML, EDS, DCF or CSV file. {hint}')
    return parse_profile(source)


def load_profile(name: str | Path, folder: Path = Path()) -> Profile:
    """A built-in profile, or a file; a relative path starts at `folder`."""
    path = folder / Path(name).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        return built_in(str(name))
    return parse_profile(ProfileText(str(path), read_text(path)))


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ProfileError(f"{path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise ProfileError(f"{path}: larger than the limit of {LARGEST_FILE >> 20} MiB")
    return _tidied(_decoded(data))


def _tidied(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decoded(data: bytes) -> str:
    """Text as editors and spreadsheets save it."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    for zeros, encoding in ((data[1:200:2], "utf-16-le"), (data[0:200:2], "utf-16-be")):
        if zeros.count(0) > len(zeros) // 2:
            return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        pass
    # Chinese text is all pairs of high bytes. In Western text, such as "°C", they mostly stand alone.
    try:
        data.decode("gb2312")
        return data.decode("gb18030")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def parse_profile(source: ProfileText) -> Profile:
    source = source._replace(text=_tidied(source.text))
    suffix = PurePath(source.file).suffix.lower()
    # Each loader is imported when needed, to keep start-up short.
    if suffix == ".toml":
        from dissectors.devices.toml_profile import load_toml

        return load_toml(source, built_in_text)
    if suffix in (".eds", ".dcf"):
        from dissectors.devices.eds import load_eds

        return load_eds(source)
    from dissectors.devices.register_map import load_register_map

    return load_register_map(source)
