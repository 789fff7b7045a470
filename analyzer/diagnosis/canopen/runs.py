"""CANopen frames as runs, so that cyclic traffic costs one step for each change and not for each frame.

A stream is one thing that is sent again and again: a node's state, a PDO, a status word. Whenever any stream
changes, every run ends. So the runs between two changes are repeats, whose order does not matter.
"""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from analyzer.diagnosis.batch import Batch
from analyzer.diagnosis.chunks import Flags, Numbers, changes
from analyzer.diagnosis.tally import Spot
from analyzer.diagnosis.values import values_named
from dissectors.devices.profile import Profile
from dissectors.devices.standard_objects import renamed_objects
from dissectors.protocols.canopen.tables import PROTOCOL

_ANY, _ZERO_OR_NOT = -1, 0
# The objects of CiA 402 that the rules follow, and the bits that matter. Makers toggle the others.
_DRIVE_OBJECTS = {
    "controlword": 0x019F,
    "statusword": 0x3A7F,
    **dict.fromkeys(("modes_of_operation", "modes_of_operation_display", "supported_drive_modes"), _ANY),
    **dict.fromkeys(("error_code", "target_position"), _ANY),
    **dict.fromkeys(("target_velocity", "vl_target_velocity", "target_torque"), _ZERO_OR_NOT),
    **dict.fromkeys(("profile_velocity", "max_torque", "max_current"), _ZERO_OR_NOT),
}
_MASKS = {
    f"{axis}{name}": mask
    for axis in ("", *(f"axis{number}_" for number in range(2, 9)))
    for name, mask in _DRIVE_OBJECTS.items()
}
_NEW_LIFE = ("gap", "boot-up", "lost")
_NEVER_A_REPEAT = (*_NEW_LIFE, "command", "emcy", "write", "written", "abort")
_DESCRIBED = ("bus", "node", "device", "kind", "role", "data", "assumed", "can_id")


class Run(NamedTuple):
    """Described by its first frame."""

    bus: str
    node: int | None
    device: str | None
    kind: str
    role: str | None
    data: bytes
    assumed: str | None
    can_id: int
    is_decoded: bool  # it has signals
    what: str  # a sort of frame, or the name of a drive's object
    key: int  # a PDO's number, or an object's index << 8 | sub-index
    value: int
    latest: int  # only a target position changes within a run
    times: int
    first: Spot
    last: Spot


def runs_of(batch: Batch, profiles: Iterable[Profile], drives: set[int]) -> Iterator[Run]:
    """`drives` are the stations that have said they are CiA 402 drives. This adds to them."""
    streams = batch.streams.select("number", *_followed()).drop_nulls("what")
    if streams.is_empty():
        return
    places, lengths = _places(batch, streams)
    value = _contents(batch, streams).take(places)
    if (words := _drive_values(batch, profiles, drives)) is not None:
        lengths = np.concatenate((lengths, words["places"].list.len().to_numpy()))
        places = np.concatenate((places, words["places"].explode().to_numpy()))
        value = np.concatenate((value, words["values"].explode().to_numpy()))
        streams = pl.concat([streams.select("what", "key"), words.select("what", key=pl.lit(0, pl.Int64))])
    starts = _starts(streams["what"], lengths, places, value, batch.rows.height)
    ends = np.append(starts[1:], len(places)) - 1
    # A frame goes before the drive's values in it, as those streams were put last.
    order = np.argsort(places[starts], kind="stable")
    starts, ends = starts[order], ends[order]
    for described, is_decoded, (what, key), own, first, last in zip(
        batch.rows.take(places[starts], _DESCRIBED).iter_rows(),
        batch.has_values[places[starts]].tolist(),
        streams.select("what", "key")[lengths.cumsum().searchsorted(starts, side="right")].iter_rows(),
        np.column_stack((value[starts], value[ends], ends - starts + 1)).tolist(),
        _spots(batch, places[starts]),
        _spots(batch, places[ends]),
        strict=True,
    ):
        yield Run._make((*described, is_decoded, what, key, *own, first, last))


def _places(batch: Batch, streams: pl.DataFrame) -> tuple[Numbers, Numbers]:
    """The places of these streams' rows, one stream after another, and how many each has."""
    places = batch.places_of(streams)
    return np.concatenate([np.empty(0, np.intp), *places]), np.array([len(one) for one in places], np.intp)


def _spots(batch: Batch, places: Numbers) -> Iterator[Spot]:
    frames, times = (
        np.where(known[places], values[places], None).tolist()  # type: ignore[call-overload]
        for values, known in ((batch.frame, batch.is_frame), (batch.time, batch.is_timed))
    )
    return map(Spot, (places + batch.first_row).tolist(), frames, times)


def _starts(what: pl.Series, lengths: Numbers, places: Numbers, value: Numbers, height: int) -> Numbers:
    """Where runs begin, among steps that are sorted by stream and then by their place in the batch."""

    def is_past(marked: Numbers) -> Flags:
        """For each step, whether one of these places has come since the step before it."""
        if not len(marked):
            return np.zeros(len(places), bool)
        marks = np.zeros(height, np.int32)
        marks[marked] = 1
        return changes(marks.cumsum(dtype=np.int32).take(places))

    def is_of(streams: pl.Series) -> Flags:
        return np.repeat(streams.to_numpy(), lengths)

    # After a restart or a gap, an old value is news again.
    is_first = is_past(places[is_of(what.is_in(_NEW_LIFE))])
    is_first[lengths.cumsum() - lengths] = True
    is_news = is_first | changes(value) | is_of(what.is_in(_NEVER_A_REPEAT))
    is_target = is_of(what.str.ends_with("target_position"))
    if is_target.any():
        # A streamed target changes in every frame. Only its first changes since anything else happened are news.
        begins = is_first | is_past(places[is_news & ~is_target])
        count = is_news.cumsum()
        is_news &= ~is_target | (count - np.maximum.accumulate(np.where(begins, count, 0)) <= 1)
    return np.flatnonzero(is_first | is_past(places[is_news]))


@cache
def _followed() -> tuple[pl.Expr, ...]:
    """Of a stream: `what` it is, or null if the models do not need it; and its `key`."""
    kind, is_request, index = (
        pl.col("kind"),
        pl.col("role") == "request",
        pl.col("canopen.index").cast(pl.Int64),
    )
    sorts = {
        "command": (kind == "nmt") & is_request,
        "boot-up": kind == "boot-up",
        "guard": (kind == "guard") & is_request,
        "state": kind.is_in(["heartbeat", "guard"]) & pl.col("has_state"),
        "lost": kind == "heartbeat-lost",
        "remote": (kind == "tpdo") & is_request,
        "write": (kind == "sdo-download") & is_request,
        "written": kind == "sdo-download",
        "read": (kind == "sdo-upload") & ~is_request,
        "abort": (kind == "sdo-abort") & ~is_request,
    }
    what = pl.coalesce(
        pl.when("is_gap").then(pl.lit("gap")),
        *(pl.when(test).then(pl.lit(name)) for name, test in sorts.items()),
        pl.when(kind.is_in(["sync", "tpdo", "rpdo", "emcy"])).then(kind),
    )
    is_whole = index.is_not_null() | ~kind.str.starts_with("sdo")
    is_ours = ((pl.col("protocol") == PROTOCOL) & is_whole) | pl.col("is_gap")
    key = pl.coalesce(index * 256 + pl.col("canopen.subindex"), "canopen.pdo", 0)
    return pl.when(is_ours).then(what).alias("what"), key.alias("key")


def _contents(batch: Batch, streams: pl.DataFrame) -> Numbers:
    """For each row, a number that changes when it is no repeat. Of reads, only communication objects count."""
    content, has_state = batch.size.astype(np.int64), batch.rows.present("canopen.state")
    content[has_state] = batch.rows.numbers("canopen.state", np.uint8)[has_state]
    reads = _places(batch, streams.filter(pl.col("what") == "read", pl.col("key") < 0x2000 << 8))[0]
    content[reads] = batch.hashes[reads]
    return content


def _default_words(batch: Batch, drives: set[int]) -> pl.DataFrame:
    """CiA 402 begins RPDO1 with the control word and TPDO1 with the status word, and few masters change that."""
    is_drive = (pl.col("name") == "device_type") & (pl.col("value") % 0x10000 == 402)
    drives.update(batch.signals.filter(is_drive)["station"])
    if not drives:
        return pl.DataFrame(schema={"place": pl.Int64, "name": pl.String, "value": pl.Float64})
    is_first = (
        pl.col("kind").is_in(["tpdo", "rpdo"]) & (pl.col("canopen.pdo") == 1) & (pl.col("role") == "event")
    )
    firsts = batch.streams.filter(
        is_first, pl.col("station").is_in(pl.Series(list(drives), dtype=pl.UInt64).implode())
    )
    places = np.sort(_places(batch, firsts)[0])
    places = places[~batch.has_values[places] & (batch.size[places] >= 2)]
    return batch.rows.take(places, ("kind", "data")).select(
        place=places,
        name=pl.when(pl.col("kind") == "tpdo").then(pl.lit("statusword")).otherwise(pl.lit("controlword")),
        value=pl.col("data").bin.slice(0, 2).bin.reinterpret(dtype=pl.UInt16).cast(pl.Float64),
    )


def _drive_values(batch: Batch, profiles: Iterable[Profile], drives: set[int]) -> pl.DataFrame | None:
    """A stream for each of the drives' objects, whether an SDO or a PDO carries it."""
    renamed = {profile.name: names for profile in profiles if (names := _standard_names(profile))}
    is_wanted = pl.col("name").is_in([*_MASKS, *(own for names in renamed.values() for own in names)])
    found = _default_words(batch, drives)
    if present := batch.signals.filter(is_wanted)["name"].unique().to_list():
        found = pl.concat([found, values_named(batch.rows, set(present))])
    if found.is_empty():
        return None
    found = found.sort("place", maintain_order=True)
    places = found["place"].to_numpy()
    found = found.hstack(batch.rows.take(places, ("protocol", "device"))).with_columns(batch.stations(places))
    name, value = pl.col("name"), pl.col("value").cast(pl.Int64, strict=False)
    for device, names in renamed.items():
        name = pl.when(pl.col("device") == device).then(pl.col("name").replace(names)).otherwise(name)
    mask = pl.col("what").replace_strict(_MASKS, default=None, return_dtype=pl.Int64)
    masked = pl.when(mask == _ZERO_OR_NOT).then((value != 0).cast(pl.Int64)).otherwise(value & mask)
    steps = found.filter(pl.col("protocol") == PROTOCOL).with_columns(what=name).with_columns(value=masked)
    words = steps.drop_nulls("value").group_by("station", "what").agg(places="place", values="value")
    return words.sort("station", "what") if words.height else None


@lru_cache(maxsize=256)
def _standard_names(profile: Profile) -> dict[str, str]:
    """An EDS may call the status word anything."""
    return {own: standard for standard, own in renamed_objects(profile) if standard in _MASKS}
