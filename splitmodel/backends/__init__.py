"""Where a sweep's resolvents and gradients run."""
