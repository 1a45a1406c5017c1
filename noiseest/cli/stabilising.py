"""What `stabilize` does to an image."""

from dataclasses import dataclass

from noiseest.cli.conversion import Converted, Tell
from noiseest.cli.denoising import UsingNoise
from noiseest.denoising.stabilize import stabilize_canvas
from noiseest.images.draft import Content
from noiseest.images.raster import Raster


@dataclass(frozen=True, kw_only=True)
class Stabilising(UsingNoise):
    inverse: bool

    def purpose(self) -> tuple[str, Content]:
        return ("stabilize --inverse", Content.IMAGE) if self.inverse else ("stabilize", Content.STABILISED)

    def convert(self, raster: Raster, name: str, tell: Tell) -> Converted:
        canvas = self.canvas(raster, tell)
        if not self.inverse and (message := canvas.other_units()):
            tell(f"Warning: {message}")
        stabilize_canvas(canvas, self.inverse)
        return Converted(canvas.frames)
