"""From a checked scenario to a design, a flowgraph and a report."""
