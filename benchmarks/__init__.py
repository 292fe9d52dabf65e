"""Speed and memory against peers. docs/performance.md has the method and the figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
