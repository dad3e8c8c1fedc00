"""The most memory that this process has held, as each operating system reports it."""

import re
import sys
from contextlib import suppress


def peak_memory() -> int:
    """The largest resident size so far, in bytes."""
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes

        class Counters(ctypes.Structure):
            """PROCESS_MEMORY_COUNTERS, whose first size is the peak of the working set."""

            _fields_ = (
                ("length", wintypes.DWORD),
                ("page_faults", wintypes.DWORD),
                ("sizes", ctypes.c_size_t * 8),
            )

        counters, this_process = Counters(), wintypes.HANDLE(-1)
        ctypes.WinDLL("kernel32").K32GetProcessMemoryInfo(
            this_process, ctypes.byref(counters), ctypes.sizeof(counters)
        )
        return int(counters.sizes[0])
    else:
        # On Linux, getrusage may give the peak of the program that started us.
        with suppress(OSError), open("/proc/self/status", "rb") as status:
            if found := re.search(rb"VmHWM:\s*(\d+) kB", status.read()):
                return int(found[1]) * 1024
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
