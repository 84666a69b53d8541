"""From a dimensionless template and a baseline to the segments of a bid."""
