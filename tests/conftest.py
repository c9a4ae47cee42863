import os

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["COLUMNS"] = "80"  # tables wrap to the terminal, whose width must not change what a test reads
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers fill the cores, and more threads would only wait for each other
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
