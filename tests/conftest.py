import os

# The tests already run side by side, and idle BLAS threads spin. Servers and commands inherit this.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
