"""Batches that wait for the decoder. It is bounded, so a decoder that stalls cannot stop the capture."""

from collections import Counter, deque

import pyarrow as pa

from captures.raw import RAW_SCHEMA, Link, batch_of_rows, incident_row

MAX_BYTES = 256 << 20  # about three million CAN frames
_TAKE_BYTES = 1 << 20


def pack(batch: pa.RecordBatch) -> bytes:
    """One block of memory, which is cheap to keep and to send to another process."""
    return bytes(batch.select(RAW_SCHEMA.names).serialize())


def unpack(packed: list[bytes]) -> pa.RecordBatch:
    batches = [pa.ipc.read_record_batch(each, RAW_SCHEMA) for each in packed]
    return pa.concat_batches(batches) if batches else pa.RecordBatch.from_pylist([], RAW_SCHEMA)


class Outbox:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._waiting: deque[tuple[bytes, int]] = deque()  # each with the time up to which it is complete
        self._size = 0
        self._lost: Counter[tuple[str, Link]] = Counter()
        self._lost_until = 0
        self.dropped: Counter[str] = Counter()  # frames or bytes, by bus, since the start

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def has_gap(self) -> bool:
        return bool(self._lost)

    def put(self, batch: pa.RecordBatch, now: int) -> None:
        packed = pack(batch)
        self._waiting.append((packed, now))
        self._size += len(packed)
        while self._size > self._limit and len(self._waiting) > 1:
            self._drop_oldest()

    def peek(self) -> list[bytes]:
        return [packed for packed, _ in self._waiting]

    def take(self) -> tuple[list[bytes], int]:
        """The oldest batches, after a report of any that were dropped; and the time that they reach."""
        taken = [self._report_gap()] if self._lost else []
        size = now = 0
        while self._waiting and size < _TAKE_BYTES:
            packed, now = self._pop()
            taken.append(packed)
            size += len(packed)
        return taken, now

    def _pop(self) -> tuple[bytes, int]:
        packed, now = self._waiting.popleft()
        self._size -= len(packed)
        return packed, now

    def _drop_oldest(self) -> None:
        packed, self._lost_until = self._pop()
        batch = unpack([packed])
        for bus, link, data in zip(
            *(batch[name].to_pylist() for name in ("bus", "link", "data")), strict=True
        ):
            if data is not None:
                self._lost[bus, link] += 1 if link == "can" else len(data)

    def _report_gap(self) -> bytes:
        rows = []
        for (bus, link), lost in self._lost.items():
            text = f"Decoding fell behind, and skipped {lost:,} {'frames' if link == 'can' else 'bytes'}."
            rows.append(incident_row(self._lost_until, bus, link, "dropped", text, lost))
            self.dropped[bus] += lost
        self._lost.clear()
        return pack(batch_of_rows(rows))
