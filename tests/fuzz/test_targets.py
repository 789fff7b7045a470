"""Keeps the harness working, and keeps fixed what it has found."""

import pytest

from tests.fuzz.targets import TARGETS

FOUND = [
    ("tcp", bytes.fromhex("110b000c8af0f00803601104080003f0f00800f0f0110340f011f0f008036000030b")),
    ("profiles", b"\x02Address,Note,\rType\n"),
]


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_pass(name):
    target, seeds = TARGETS[name]
    for seed in seeds():
        target(seed)


@pytest.mark.parametrize(("name", "data"), FOUND)
def test_what_was_found_stays_fixed(name, data):
    TARGETS[name][0](data)
