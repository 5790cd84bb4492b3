"""PyTensor ops and PyMC distributions over the kernels in `dynamics`."""
