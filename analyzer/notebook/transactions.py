"""Requests beside their replies."""

import polars as pl

# The first of these findings that any frame of the answer has decides the outcome.
_OUTCOMES = {
    "bad-checksum": "damaged",
    "refused": "refused",
    "late-response": "late",
    "no-response": "unanswered",
}


def transactions_of(frames: pl.LazyFrame) -> pl.LazyFrame:
    """An answer may be several rows: the segments of a reply, or a time-out and then a late reply."""
    answers = (
        frames.filter(pl.col("request_frame").is_not_null())
        .group_by("request_frame")
        .agg(
            pl.col("frame").max().alias("response_frame"),
            pl.col("response_time").max(),
            pl.col("signals").explode(keep_nulls=False).alias("read"),
            pl.col("findings").explode(keep_nulls=False),
        )
    )
    codes = pl.col("findings").list.eval(pl.element().struct.field("code"))
    named = (pl.when(codes.list.contains(code)).then(pl.lit(name)) for code, name in _OUTCOMES.items())
    context = ("time", "bus", "protocol", "node", "device", "kind", "info")
    requests = frames.filter(pl.col("role") == "request").select(
        *context, request_frame="frame", written="signals"
    )
    return requests.join(answers, on="request_frame", maintain_order="left").select(
        *("request_frame", "response_frame", *context),
        pl.coalesce(*named, pl.lit("ok")).alias("outcome"),
        *("response_time", "written", "read", "findings"),
    )
