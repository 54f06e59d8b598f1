"""From parsed options and inputs to a finished job."""
