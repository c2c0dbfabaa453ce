"""What every figure shares."""

from contextlib import nullcontext as house_style

__all__ = ["house_style"]
