"""The law error = coefficient · size^exponent, fitted by least squares on logarithms."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Line:
    """A least-squares line through `count` points, with its residual `variance`.

    It passes through (`centre`, `level`). `spread` is the sum of the squares of x − `centre`.
    """

    centre: float
    level: float
    slope: float
    spread: float
    variance: float
    count: int

    @classmethod
    def through(cls, x: np.ndarray, y: np.ndarray) -> "Line":
        """Fit at least three points. If x doesn't vary, the slope is NaN."""
        across, up = x - x.mean(), y - y.mean()
        spread = float(across @ across) or math.nan
        slope = float(across @ up) / spread
        variance = float(np.sum((up - slope * across) ** 2)) / (len(x) - 2)
        return cls(float(x.mean()), float(y.mean()), slope, spread, variance, len(x))

    @property
    def intercept(self) -> float:
        """The value at x = 0."""
        return self.level - self.slope * self.centre

    @property
    def correlation(self) -> float:
        """Pearson's, between x and y."""
        total = self.slope**2 + self.variance * (self.count - 2) / self.spread
        return self.slope / math.sqrt(total) if total else math.nan

    @property
    def _scale(self) -> float:
        return float(stdtrit(self.count - 2, 0.975)) * math.sqrt(self.variance)

    @property
    def slope_margin(self) -> float:
        """Half the width of the slope's 95% confidence interval."""
        return self._scale / math.sqrt(self.spread)

    def margin(self, x: np.ndarray | float) -> np.ndarray:
        """Half the width of the line's 95% confidence interval at x."""
        return self._scale * np.sqrt(1 / self.count + (x - self.centre) ** 2 / self.spread)

    def reaches(self, y: float) -> tuple[float, float, float]:
        """Find the x at which the line is y, then those at which its confidence band is.

        They are infinite where the slope could be zero.
        """
        rise, firm = y - self.level, self.slope**2 - self.slope_margin**2
        best = self.centre + rise / self.slope
        if firm <= 0:
            return best, -math.inf, math.inf
        half = math.sqrt((self.slope_margin * rise) ** 2 + firm * self._scale**2 / self.count)
        middle = self.centre + self.slope * rise / firm
        return best, middle - half / firm, middle + half / firm
