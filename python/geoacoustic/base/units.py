"""The units that files may name, in lower case, with their factors to ours. Ours comes first."""

from math import pi

LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
LENGTH |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
TIME = dict.fromkeys(("s", "sec", "second", "seconds"), 1.0) | {"ms": 1e-3, "us": 1e-6, "µs": 1e-6}
HERTZ = {"hz": 1.0, "khz": 1e3}
DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
ANGLE = DEGREES | dict.fromkeys(("rad", "radian", "radians"), 180 / pi)
SPEED = {"m/s": 1.0, "km/s": 1e3}
DENSITY = dict.fromkeys(("kg/m3", "kg/m^3", "kg/m³"), 1.0)
DENSITY |= dict.fromkeys(("g/cm3", "g/cm^3", "g/cm³", "g/cc"), 1e3)
