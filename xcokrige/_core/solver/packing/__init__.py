"""A system in the form that the kernel reads."""
