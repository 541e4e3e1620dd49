"""A rig says which sensor is on which channel; a calibration turns its volts into a Recording."""

from instruments.rigs.calibration import Calibration, load_calibration
from instruments.rigs.decoder import Decoder
from instruments.rigs.rig import RIG_PRESETS, Rig, load_rig

__all__ = ["RIG_PRESETS", "Calibration", "Decoder", "Rig", "load_calibration", "load_rig"]
