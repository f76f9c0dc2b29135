"""Sample formats, and the signs that a file names the wrong one."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from geoacoustic.base.checks import InputError
from geoacoustic.io.segy.headers import Samples

Bytes = NDArray[np.uint8]

# By their codes in bytes 3225–3226.
NAMES = {1: "ibm", 2: "int32", 3: "int16", 4: "fixed", 5: "ieee", 6: "ieee64", 7: "int24"}
NAMES |= {8: "int8", 9: "int64", 10: "uint32", 11: "uint16", 12: "uint64", 15: "uint24"}
NAMES |= {16: "uint8"}
_STORED = {"ibm": "u4", "fixed": "u4", "ieee": "f4", "ieee64": "f8"}
_STORED |= {f"int{8 * n}": f"i{n}" for n in (1, 2, 3, 4, 8)}
_STORED |= {f"uint{8 * n}": f"u{n}" for n in (1, 2, 3, 4, 8)}
_ENOUGH = 500  # samples other than zero, to judge a format by


@dataclass(frozen=True)
class Format:
    name: str
    pairs: bool = False  # of real and imaginary parts, which are read as their modulus
    swapped: bool = False  # the samples' byte order is not the headers'

    @classmethod
    def of(cls, given: str | int) -> Self:
        match = re.fullmatch(r"(complex-)?(\w+)(-swapped)?", str(given).strip().lower())
        name = match[2] if match else ""
        name = NAMES.get(int(name), "") if name.isdecimal() and len(name) < 3 else name
        if not match or name not in _STORED:
            raise InputError(
                f"unknown sample format '{given!s:.30}'. Use a SEG-Y code, or one of "
                f"{', '.join(NAMES.values())}. Put complex- before it for pairs"
            )
        return cls(name, bool(match[1]), bool(match[3]))

    def __str__(self) -> str:
        return "complex-" * self.pairs + self.name + "-swapped" * self.swapped

    @property
    def width(self) -> int:
        """The bytes in one number."""
        return int(_STORED[self.name][1])

    def decode(self, data: Bytes, order: str) -> Samples:
        """Along the last axis. `order` is that of the headers."""
        order = "<" if (order == "<") != self.swapped else ">"
        stored = _STORED[self.name]
        words: NDArray[Any]
        if self.width == 3:
            wide = np.zeros((*data.shape[:-1], data.shape[-1] // 3, 4), np.uint8)
            wide[..., :3] = data.reshape(*wide.shape[:-1], 3)[..., :: 1 if order == ">" else -1]
            words = wide.view(f">{stored[0]}4")[..., 0] >> 8
        else:
            words = data.view(order + stored)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.name == "ibm":
                top = np.arange(256)
                scale = np.where(top < 128, 1.0, -1.0) * 16.0 ** (top % 128 - 70)
                words = scale[words >> 24] * (words & 0xFFFFFF)
            elif self.name == "fixed":  # a zero byte, a gain, and a 16-bit integer
                words = (words & 0xFFFF).astype(np.int16) * 0.5 ** (words >> 16 & 0xFF)
            samples = words.astype(np.float32)
            return np.hypot(samples[..., ::2], samples[..., 1::2]) if self.pairs else samples


def _entropy(byte: Bytes) -> float:
    share = np.bincount(byte) / len(byte)
    return float(-np.sum(share * np.log2(share + 1e-30)))


def _like_exponents(byte: Bytes) -> bool:
    """Floats of either kind from 1e-19 to 1e19 begin with such a byte, whatever their sign."""
    return bool(np.mean((byte & 0x7F >= 0x20) & (byte & 0x7F < 0x60)) > 0.98)


def _four_bytes(name: str, digits: Bytes) -> str:
    """An IBM float's first hexadecimal digit is never 0. In an IEEE float those bits hold the
    exponent's last and the fraction's first three, so 0 is as common as 8, and 8 more than 7."""
    top = digits[:, 0]
    if not _like_exponents(top):
        return "int32" if np.mean((top == 0) | (top == 255)) > 0.5 else name
    if np.sum(np.bincount(top & 0x7F) > 0.005 * len(top)) < 2 and name != "int32":
        return name  # too narrow a range of sizes to tell
    share = np.bincount(digits[:, 1] >> 4, minlength=16) / len(top)
    if share[0] > 0.01 and share[8] > 1.2 * share[7]:
        return "ieee"
    if share[0] == 0 and np.all(share[1:] > 0):
        return "ibm"
    return "ieee" if name == "int32" else name


def _signedness(form: Format, data: Bytes, order: str) -> str:
    """Integers of the wrong kind leap across their whole range where they wrap round."""
    stem = form.name.removeprefix("u")
    signed, unsigned = (Format(n).decode(data, order).astype(float) for n in (stem, f"u{stem}"))
    negative = float(np.mean(signed < 0))
    if not negative or not np.any(signed > 0):
        return form.name
    as_signed, as_unsigned = (np.sum(np.diff(values) ** 2) for values in (signed, unsigned))
    if form.name != stem:
        return stem if 0.3 < negative < 0.7 and as_signed < 0.1 * as_unsigned else form.name
    # Only the strongest echoes of an envelope wrap, and speckle hides those leaps.
    lopsided = -np.median(signed[signed < 0]) > 4 * np.median(signed[signed > 0])
    rare = negative < 0.25 * np.mean(signed > 0) and signed.min() < -(2 ** (8 * form.width - 2))
    return f"u{stem}" if as_unsigned < 0.7 * as_signed or (lopsided and rare) else stem


def likely_format(form: Format, data: Bytes, order: str) -> Format:
    """What the bytes of some traces look like, among formats as wide as the one named."""
    digits = data.reshape(-1, form.width)[:, :: 1 if order == ">" else -1]
    digits = digits[digits.any(axis=1)]  # with the most significant byte first
    if len(digits) < _ENOUGH or form.name == "fixed":
        return form
    first, last = digits[:, 0], digits[:, -1]
    if (_entropy(first) > 6.5 and 0.3 < _entropy(last) < _entropy(first) - 2) or (
        form.name in ("ibm", "ieee") and _like_exponents(last) and not _like_exponents(first)
    ):
        return replace(likely_format(form, data, "<" if order == ">" else ">"), swapped=True)
    if form.name in ("ibm", "ieee", "int32"):
        form = Format(_four_bytes(form.name, digits))
    return Format(_signedness(form, data, order)) if "int" in form.name else form
