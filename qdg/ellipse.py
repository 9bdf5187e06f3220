"""The 95% error ellipse of a horizontal position."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats

CHI_SQUARE_95 = -2 * np.log(0.05)


@dataclass(frozen=True)
class Ellipse:
    """A region about a place that holds the emitter with a chance of 95%."""

    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float
    """Of the major axis, clockwise from north, from 0 to 180."""

    @classmethod
    def from_covariance(cls, east_north_m2: Floats) -> "Ellipse":
        variances, axes = np.linalg.eigh(east_north_m2)
        minor_m, major_m = np.sqrt(CHI_SQUARE_95 * np.maximum(variances, 0))
        return cls(float(major_m), float(minor_m), float(np.degrees(np.arctan2(*axes[:, 1])) % 180))

    @property
    def area_m2(self) -> float:
        return float(np.pi * self.semi_major_m * self.semi_minor_m)

    def _axes(self) -> Floats:
        """The two semi-axes as east-north rows."""
        sine, cosine = np.sin(np.radians(self.azimuth_deg)), np.cos(np.radians(self.azimuth_deg))
        directions = np.array([[sine, cosine], [cosine, -sine]])
        return np.asarray(np.diag([self.semi_major_m, self.semi_minor_m]) @ directions)

    def holds(self, east_north_m: Floats) -> bool:
        """Whether a point, counted from the centre, lies inside."""
        return bool(np.linalg.norm(np.linalg.solve(self._axes().T, east_north_m)) <= 1)

    def outline_east_north_m(self, point_count: int = 73) -> Floats:
        """A closed anticlockwise ring, shaped (points, 2)."""
        angle = np.linspace(0, 2 * np.pi, point_count - 1, endpoint=False)
        ring = np.column_stack([np.cos(angle), -np.sin(angle)]) @ self._axes()
        return np.vstack([ring, ring[:1]])
