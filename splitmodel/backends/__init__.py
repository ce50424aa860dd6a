"""Where a sweep's resolvents and gradients run, and where its vectors live."""
