"""Notes the kernel's time for each IPv4 packet that arrives at the device `in`.

kernel_queues.py runs it in a namespace. It prints a line as it starts, and JSON once its standard
input ends: for each packet the time, the frame's size, its DSCP, its destination, and the serial
number of a flow's packet or else 0.
"""
import contextlib
import json
import select
import socket
import struct
import sys

from flows import DISCARD_PORT, HEADERS, SERIAL

ETH_P_IP, SO_TIMESTAMPNS, SOL_PACKET, PACKET_STATISTICS = 0x800, 35, 263, 6
PAUSE = 0.02  # seconds between reads, which spares the processor and changes no time


def read_packet(wire: socket.socket) -> tuple[float, int, int, str, int]:
    frame, [(_, _, stamp)], _, _ = wire.recvmsg(HEADERS + SERIAL, 64, socket.MSG_DONTWAIT)
    seconds, nanoseconds = struct.unpack("ll", stamp)
    tos, length, protocol, destination = struct.unpack_from("!15xBH5xB6x4s", frame)
    serial = int.from_bytes(frame[HEADERS:], "big") if protocol == socket.IPPROTO_UDP else 0
    return seconds + nanoseconds / 1e9, 14 + length, tos >> 2, socket.inet_ntoa(destination), serial


def main() -> None:
    packets = []
    with (socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire,
          socket.socket(type=socket.SOCK_DGRAM) as discard):
        discard.bind(("", DISCARD_PORT))  # or this host would answer each packet with an error
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 23)
        wire.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        wire.bind(("in", ETH_P_IP))
        print(flush=True)
        ended = False
        while not ended:
            ended = bool(select.select([sys.stdin], [], [], PAUSE)[0])
            with contextlib.suppress(BlockingIOError):
                while True:
                    packets.append(read_packet(wire))
        _, missed = struct.unpack("II", wire.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))
    print(json.dumps({"packets": sorted(packets), "missed": missed}))


if __name__ == "__main__":
    main()
