"""What is done to the data before they are cokriged."""
