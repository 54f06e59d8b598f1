"""What is done to the data before they are cokriged. Each stage notes the step that undoes it."""

from xcokrige._planning.stages.choosing import choose_transforms
from xcokrige._planning.stages.declustering import choose_cell
from xcokrige._planning.stages.parts import take_ratios
from xcokrige._planning.stages.prepared import Prepared, merge
from xcokrige._planning.stages.transforms import transform
from xcokrige._planning.stages.trends import detrend

_STAGES = (
    choose_cell,
    choose_transforms,
    take_ratios,
    transform,
    detrend,
)


def learn(prepared: Prepared) -> Prepared:
    """Run the stages that learn from the values of merged samples."""
    for stage in _STAGES:
        prepared = stage(prepared)
    return prepared
