"""A script that holds a Ray for this machine alone, until its standard input closes.

It is a process of its own so that Ray starts while the driver reads recordings, and so that Ray
ends at once however the driver does. It prints the address to join.
"""

import json
import os
import shutil
import sys
import threading
from contextlib import suppress

import psutil


def _end_with_the_driver(folder: str) -> None:
    os.read(0, 1)
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_driver, args=[sys.argv[1]]).start()
    import ray

    try:
        ray.init("local", include_dashboard=False, log_to_driver=False, **json.loads(sys.argv[2]))
        print(f"address {ray.get_runtime_context().gcs_address}", flush=True)
    except Exception as error:
        print(f"error {error!r}", flush=True)
    threading.Event().wait()
