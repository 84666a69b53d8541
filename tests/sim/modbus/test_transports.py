import re
import socket
import subprocess

import pytest

from edge.devices.profile import load_profile
from sim.modbus.server import HOST, DeviceServer
from tests.rig import need_program
from tests.sim.modbus.test_server import Unit


def framed(text):
    """With the CRC of the Modbus serial line specification, worked bit by bit."""
    data, crc = bytes.fromhex(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


def exchange(transport, pieces, length):
    with (
        DeviceServer(load_profile("luxtronik-shi"), Unit(), transport=transport) as server,
        socket.create_connection((HOST, server.port), timeout=20) as client,
    ):
        for piece in pieces:
            client.sendall(piece)
        with client.makefile("rb") as replies:
            return replies.read(length)


def test_an_outside_client_reads_and_writes_over_the_pseudo_terminal():
    unit = Unit()
    with DeviceServer(load_profile("stiebel-eltron-wpm"), unit, transport="rtu") as server:
        mbpoll = [need_program("mbpoll"), "-m", "rtu", "-P", "none", "-0", "-1", "-o", "10"]
        read = subprocess.check_output([*mbpoll, "-t", "3", "-r", "521", server.path], text=True)
        subprocess.check_output([*mbpoll, "-t", "4", "-r", "4002", server.path, "1"])
    assert (re.findall(r"\]:\s+(\d+)", read), unit.limits) == (["487"], [0])


def test_rtu_over_tcp_answers_its_own_unit_id_alone():
    # Input 10108 (0x277C) holds -7.5 °C as 0xFFB5.
    assert exchange("rtu-over-tcp", [framed("09 04 277C 0001"), framed("01 04 277C 0001")], 7) == framed(
        "01 04 02 FFB5"
    )


@pytest.mark.parametrize(
    ("request_", "reply"), [("04 277C 0000", "84 03"), ("04 277C 00FF", "84 03"), ("2B 0E01 0000", "AB 01")]
)
def test_a_request_that_makes_no_sense_gets_an_exception(request_, reply):
    assert exchange("tcp", [bytes.fromhex(f"0007 0000 0006 01 {request_}")], 9) == bytes.fromhex(
        f"0007 0000 0003 01 {reply}"
    )
