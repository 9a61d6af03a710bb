"""Reading a SigMF recording: a pair of files, or an archive of them."""

import json
import logging
import math
import re
import tarfile
from pathlib import Path
from typing import Any, NamedTuple

from streamproc.errors import InputError
from streamproc.formats.recordings.raw_files import Encoding, RawReader, size_of
from streamproc.formats.recordings.sigmf_writing import FORMAT, Mark, sigmf_paths
from streamproc.formats.text import MAX_TEXT_BYTES, decode, opened
from streamproc.limits import MAX_ANTENNAS
from streamproc.values import as_count, as_number, as_positive

Fields = dict[str, Any]
_DATATYPE = re.compile(r"[cr](?:(?:f32|f64|[iu]16|[iu]32)_[lb]e|[iu]8(?:_[lb]e)?)")
_REFUSED = {
    (".sigmf.gz", ".sigmf.xz", ".sigmf.zip"): "it is a compressed archive: unpack it first",
    (".sigmf-collection",): "it is a collection: name one of its recordings",
}


class Metadata(NamedTuple):
    """What a recording says of itself, checked. `document` is the whole of it."""

    document: Fields
    streams: int
    encoding: Encoding
    sample_rate: float | None
    frequency: float | None
    marks: list[Mark]
    headers: list[tuple[int, int]]
    trailing_bytes: int
    least_samples: int
    dataset: str | None


def read_sigmf(path: Path) -> tuple[Metadata, RawReader]:
    """`path` is either file of the pair, their name with no suffix, or a .sigmf archive."""
    for endings, reason in _REFUSED.items():
        if path.name.lower().endswith(endings):
            raise InputError(f"{path}: {reason}")
    meta_path, data_path, archive = sigmf_paths(path)
    if path == archive or (archive.is_file() and not meta_path.is_file()):
        data_path, (metadata, extent) = archive, _read_archive(archive)
    else:
        with opened(meta_path) as file:
            metadata = _parse(decode(file))
            file.seek(0)
            _warn_unless_unicode(meta_path, file.read())
        data_path = meta_path.parent / metadata.dataset if metadata.dataset else data_path
        if metadata.document["global"].get("core:metadata_only") is True and not data_path.is_file():
            raise InputError(f"{meta_path}: it is metadata only, with no samples")
        extent = range(size_of(data_path))
    _warn_of_extensions(path, metadata.document["global"].get("core:extensions"))
    extent = range(extent.start, extent.stop - metadata.trailing_bytes)
    return metadata, RawReader(
        data_path, metadata.streams, metadata.encoding, extent, metadata.headers, metadata.least_samples
    )


def _read_archive(path: Path) -> tuple[Metadata, range]:
    """The metadata, and the bytes at which the samples lie, so that nothing need be unpacked."""
    size = size_of(path)
    with opened(path) as file:
        members: list[tarfile.TarInfo] = []
        try:
            with tarfile.open(fileobj=file, mode="r:") as archive:
                members.extend(archive)
        except tarfile.TarError:
            if not members:
                raise InputError("it is not an uncompressed tar archive") from None
        # macOS adds a ._ member of attributes for each file
        files = [member for member in members if member.isfile() and "/._" not in f"/{member.name}"]
        metas, datasets = (
            [member for member in files if member.name.endswith(suffix)]
            for suffix in (".sigmf-meta", ".sigmf-data")
        )
        if len(metas) != 1 or len(datasets) != 1:
            raise InputError("it does not hold exactly one whole recording: unpack it with tar")
        file.seek(metas[0].offset_data)
        data = file.read(min(metas[0].size, MAX_TEXT_BYTES))
        metadata = _parse(data.decode("utf-8-sig", "replace"))
        _warn_unless_unicode(path, data)
    first = datasets[0].offset_data
    return metadata, range(first, min(first + datasets[0].size, size))


def _warn_of_extensions(path: Path, extensions: object) -> None:
    """A required extension may change what the samples mean."""
    for extension in extensions if isinstance(extensions, list) else [extensions]:
        if isinstance(extension, dict) and extension.get("optional") is False:
            logging.getLogger("streamproc").warning(
                "%s requires the extension %.60r, which is not known: reading it as plain SigMF",
                path,
                extension.get("name"),
            )


def _warn_unless_unicode(path: Path, data: bytes) -> None:
    """A code page can only be guessed, but the samples do not depend on it."""
    try:
        data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        logging.getLogger("streamproc").warning(
            "%s: the metadata is not UTF-8, so its labels may be garbled: save it as UTF-8", path
        )


def _parse(text: str) -> Metadata:
    """Only the fields that are used are checked, since many recorders stray from the schema elsewhere."""
    try:
        document = json.loads(text, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise InputError('it is not SigMF metadata: it has no "global" object')
    fields = document["global"]
    if _count(fields, "streamproc:format") > FORMAT:
        raise InputError("it was written by a newer streamproc: upgrade to read it")
    dataset = fields.get("core:dataset")
    if dataset is not None and (not isinstance(dataset, str) or re.search(r"[/\\]", dataset)):
        raise InputError(f"core:dataset must name a file in the same folder, not {dataset!r:.60}")
    captures, annotations = _segments(document, "captures"), _segments(document, "annotations")
    offset = _count(fields, "core:offset")

    def start(segment: Fields) -> int:
        return max(_count(segment, "core:sample_start") - offset, 0)

    rate, frequency = fields.get("core:sample_rate"), captures[0].get("core:frequency") if captures else None
    ends = [start(segment) + _count(segment, "core:sample_count") for segment in captures + annotations]
    return Metadata(
        document,
        streams=as_count("core:num_channels", _field(fields, "core:num_channels", 1), most=MAX_ANTENNAS),
        encoding=_encoding(fields.get("core:datatype")),
        sample_rate=None if rate is None else as_positive("core:sample_rate", rate),
        frequency=None if frequency is None else as_number("core:frequency", frequency),
        marks=[(start(annotation), *_key_and_value(annotation)) for annotation in annotations],
        headers=sorted((start(capture), _count(capture, "core:header_bytes")) for capture in captures),
        trailing_bytes=_count(fields, "core:trailing_bytes"),
        least_samples=max([_count(fields, "streamproc:samples"), *ends]),
        dataset=dataset,
    )


def _integer(digits: str) -> float:
    """One too long for any float is infinite, as it is when written with an exponent."""
    return int(digits) if math.isfinite(float(digits)) else float(digits)


def _field(fields: Fields, key: str, default: object) -> Any:
    return default if fields.get(key) is None else fields[key]


def _count(fields: Fields, key: str) -> int:
    return as_count(key, _field(fields, key, 0), least=0, most=1 << 63)


def _segments(document: Fields, key: str) -> list[Fields]:
    segments = _field(document, key, [])
    if isinstance(segments, dict):  # MATLAB's jsonencode drops the brackets around a single struct
        return [segments]
    if not isinstance(segments, list) or not all(isinstance(segment, dict) for segment in segments):
        raise InputError(f"{key} must be a list of objects")
    return segments


def _encoding(datatype: object) -> Encoding:
    from sigmf.sigmffile import dtype_info

    if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
        raise InputError(f"core:datatype must be a SigMF type, like cf32_le or ci16_le, not {datatype!r:.60}")
    info = dtype_info(datatype)
    return Encoding(info["component_dtype"], 2 if info["is_complex"] else 1)


def _key_and_value(annotation: Fields) -> tuple[str, Any]:
    """One of our tags comes back as it was. Any other annotation is itself the value."""
    return str(_field(annotation, "core:label", "annotation")), annotation.get("streamproc:value", annotation)
