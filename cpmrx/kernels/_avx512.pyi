from cpmrx.kernels._baseline import *  # noqa: F403
