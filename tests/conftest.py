import os

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The tests' matrices are small, and their workers already share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
