"""Changes of basis within the groups of a lifted term, which give it a metric that is not diagonal."""
