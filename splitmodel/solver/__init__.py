"""One iteration, its stepsize rules, acceleration and stopping, and one driver."""
