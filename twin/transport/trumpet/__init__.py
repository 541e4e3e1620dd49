"""The trumpet lung: convection and diffusion along a branching tree of airways."""

from twin.transport.trumpet.batch import breathe_batch
from twin.transport.trumpet.geometry import Geometry
from twin.transport.trumpet.lung import TrumpetLung, TrumpetState

__all__ = ["Geometry", "TrumpetLung", "TrumpetState", "breathe_batch"]
