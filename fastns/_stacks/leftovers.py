"""What a stage's kernel returns: the items that it leaves to the next stage."""

from typing import NamedTuple

from .._jit.compiler import inline
from .._matrix.packing import Group, item_in, put_item
from .._matrix.simd.vector import Mask, bits_of


class Remainder(NamedTuple):
    """What a stage has left of the items that it was given."""

    size: int  # how many; it has moved them to the front of their list
    failure: int  # the status of an item that it settled as a failure, or 0


@inline
def leaving(group: Group, mask: Mask) -> Remainder:
    """Move the items with the mask to the group's front, and return that remainder."""
    bits = bits_of(mask)
    count = 0
    if bits:
        for i in range(group.size):
            if bits >> i & 1:
                put_item(group, count, item_in(group, i))
                count += 1
    return Remainder(count, 0)
