"""Sample tables from files and from other libraries' objects."""

from xcokrige._readers.samples import read_samples
