"""The passes between a collected model and its plan."""
