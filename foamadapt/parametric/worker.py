"""A local Dask worker, on loopback: `python -m foamadapt.parametric.worker ADDRESS`."""

import asyncio
import sys
from typing import Any

import distributed


async def _serve(address: str) -> None:
    worker: Any = distributed.Worker
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with worker(address, nthreads=1, memory_limit=0, death_timeout=60, **options) as made:
        await made.finished()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
