"""`flowconf`, with a thread that notes beside its state folder how much memory is in use.

The size of a process hides a leak for as long as the allocators have room left from a busier time.
"""

import ctypes
import runpy
import sys
import threading
import time
from pathlib import Path

FILE = "weights"


class _MallocInfo(ctypes.Structure):
    _fields_ = (
        ("_before", ctypes.c_size_t * 4),
        ("mapped", ctypes.c_size_t),
        ("_between", ctypes.c_size_t * 2),
        ("in_use", ctypes.c_size_t),
        ("_after", ctypes.c_size_t * 2),
    )


def _note(path):
    """Each line has the blocks of Python's allocator, and the bytes that glibc's has given out."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = _MallocInfo
    with path.open("w", buffering=1) as file:
        while True:
            info = mallinfo()
            file.write(f"{sys.getallocatedblocks()} {info.mapped + info.in_use}\n")
            time.sleep(0.25)


if __name__ == "__main__":
    folder = Path(sys.argv[sys.argv.index("--state-dir") + 1]).parent
    threading.Thread(target=_note, args=(folder / FILE,), daemon=True).start()
    runpy.run_module("flowconf", run_name="__main__")
