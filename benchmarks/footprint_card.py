"""Stands in for the SD card, and counts what is written to it."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


def own_io(key: str) -> int:
    return int(Path("/proc/self/io").read_text().split(f"{key}:")[1].split()[0])


class Card(NamedTuple):
    folder: Path
    own_device: bool
    """Otherwise only this process's pages are counted, and not the file system's journal."""

    def flush(self) -> None:
        """What the kernel does within half a minute. A virtual clock would let it merge a day's writes."""
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            if self.own_device and ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
                raise OSError(ctypes.get_errno(), "syncfs failed")
        finally:
            os.close(descriptor)

    def written_bytes(self) -> int:
        if not self.own_device:
            return own_io("write_bytes")
        device = self.folder.stat().st_dev
        return 512 * int(
            Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()[6]
        )


@contextmanager
def inserted(parent: Path) -> Iterator[Card]:
    """A file with a journalled ext4 of 4 KiB blocks, on a loop device of its own. That takes root."""
    folder, image = parent / "card", parent / "card.img"
    folder.mkdir()
    try:
        eager = "lazy_itable_init=0,lazy_journal_init=0"
        for command in (
            ["mkfs.ext4", "-q", "-b", "4096", "-I", "256", "-E", eager, image, "256M"],
            ["mount", "-o", "loop,noatime", image, folder],
        ):
            subprocess.run(command, check=True, capture_output=True, text=True)
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"No loop device: {getattr(error, 'stderr', error)}", file=sys.stderr)
        mounted = False
    else:
        mounted = True
    try:
        yield Card(folder, mounted)
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)
