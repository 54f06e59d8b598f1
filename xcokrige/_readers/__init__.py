"""Sample tables and rasters, from files and from other libraries' objects."""

from xcokrige._readers.layers import read_rasters
from xcokrige._readers.samples import read_samples
