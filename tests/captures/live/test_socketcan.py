"""Against the kernel's own SocketCAN, on vcan0."""

import os
import shutil
import socket
import subprocess

import pytest

from captures.errors import CaptureError
from captures.live.interfaces import find_interfaces
from captures.live.listener import open_tap
from captures.live.source import parse_source
from tests.captures.live.rig import needs_vcan

pytestmark = needs_vcan


def test_a_virtual_link_is_listed_and_has_no_wire(listen):
    assert "socketcan:vcan0" in [interface.source for interface in find_interfaces()]
    status = listen("socketcan:vcan0").take().buses[0]
    assert (status.listen_only, status.note, status.drops) == ("confirmed", "no wire", 0)


@pytest.mark.parametrize("then_silence", [True, False])
def test_what_the_kernel_drops_is_counted(then_silence):
    tap = open_tap(parse_source("socketcan:vcan0"), ack=False)
    tap._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    subprocess.run(["cangen", "vcan0", "-g", "0", "-n", "500"], check=True)
    rows = tap.read()
    if not then_silence:
        subprocess.run(["cansend", "vcan0", "123#"], check=True)
    rows += tap.read() + tap.read()
    tap.close()
    (dropped,) = [row for row in rows if row.incident]
    assert dropped.lost > 400
    assert dropped.lost + len(rows) - 1 == (500 if then_silence else 501)


def test_a_link_that_goes_and_comes_back_is_resumed(listen):
    name = f"tap{os.getpid()}"

    def ip(command):
        return subprocess.run([shutil.which("ip") or "/sbin/ip", "link", *command.split()], check=False)

    if ip(f"add {name} type vcan").returncode:
        pytest.skip("needs the right to add a link")
    try:
        with pytest.raises(CaptureError, match=f"is down.*ip link set {name} up"):
            listen(f"socketcan:{name}")
        ip(f"set {name} up")
        heard = listen(f"socketcan:{name}")
        ip(f"delete {name}")
        heard.until(lambda: heard.incidents("link-lost"))
        ip(f"add {name} up type vcan")
        heard.until(lambda: heard.incidents("link-restored"))
        subprocess.run(["cansend", name, "123#AA"], check=True)
        assert [row["incident"] or row["data"] for row in heard.to_the_end()] == [
            "link-lost",
            "link-restored",
            b"\xaa",
        ]
    finally:
        ip(f"delete {name}")
