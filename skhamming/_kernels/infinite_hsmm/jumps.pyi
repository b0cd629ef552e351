# Other kernels use this one; Python does not.
