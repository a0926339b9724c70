"""Arrays that depend only on a space, and so are uploaded to a device once."""

from typing import Self

from .device import Device
from .space import Space


class OnDevice:
    """The base of such arrays. `of` builds them at its first call, and the space keeps them."""

    def __init__(self, space: Space, device: Device) -> None:
        self.device = device

    @classmethod
    def of(cls, space: Space, device: Device) -> Self:
        if (cls, device) not in space.cache:
            space.cache[cls, device] = cls(space, device)
        return space.cache[cls, device]
