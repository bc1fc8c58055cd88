"""The trained model, its compiled kernels and the ``.l3`` file."""
