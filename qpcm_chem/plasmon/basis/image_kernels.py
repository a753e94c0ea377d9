"""The few sums of a stack's images that a basis is grown for.

Following every image would multiply the cost of growth. Over a window of frequencies, a stack's
reflection is close to a sum of a few fixed kernels, which is enough to choose patterns by.
"""

from dataclasses import dataclass

import numpy as np

from qpcm_chem.base.arrays import Complexes, Reals
from qpcm_chem.plasmon.basis.layers import Layers
from qpcm_chem.plasmon.sources import Sources
from qpcm_chem.plasmon.stack import Stack
from qpcm_chem.plasmon.surroundings import Contrasts

_FAINTEST = 5e-3  # of a kernel that is followed, over the whole reflection
_MOST = 4  # beside the limit's


@dataclass(frozen=True, eq=False)
class ImageKernels:
    """Sums of a stack's images. The first is the limit's image, and without films the only one."""

    stack: Stack | None = None
    sums: Reals | None = None  # (images, kernels)
    shares: Reals | None = None  # (images, kernels): what stands for each image

    def __len__(self) -> int:
        return 1 if self.sums is None else self.sums.shape[1]

    def weights(self, at: Contrasts) -> Complexes:
        """Return each kernel's weight, shape (frequencies, kernels)."""
        if at.images is None or self.shares is None:
            return self.of_limit(at.mirror)
        return at.images @ self.shares

    def of_limit(self, mirrors: Complexes) -> Complexes:
        """Return the kernels' weights for the limit's image alone, at these values of f_s."""
        return np.pad(mirrors[:, None], [(0, 0), (0, len(self) - 1)])

    def of_charges(self, layers: Layers, charges: Reals) -> Reals:
        """Return the potentials of the charges' images: (kernels, basis functions, columns)."""
        if self.stack is None or self.sums is None:
            return (0 * charges if layers.image is None else layers.image @ charges)[None]
        return np.tensordot(self.sums.T, layers.imaged(self.stack.planes, charges), 1)

    def of_sources(self, sources: Sources) -> Reals:
        """Return the potentials of the distributions' images, in the same shape."""
        if sources.deep is None or self.sums is None:
            return sources.mirrored[None]
        return np.tensordot(self.sums.T, sources.deep.mirrored, 1)


def image_kernels(stack: Stack, at: Contrasts) -> ImageKernels:
    """Return the kernels that span a stack's reflection at these frequencies."""
    if at.images is None:
        return ImageKernels()
    q, weights = stack.samples
    decays, first = (
        weights[:, None] * stack.decays(q).real,
        np.eye(len(stack.depths))[:, stack.limit],
    )
    wanted = at.images.T / np.maximum(np.linalg.norm(decays @ at.images.T, axis=0), 1e-300)
    wanted, own = np.hstack([wanted.real, wanted.imag]), decays @ first
    wanted -= np.outer(first, own @ decays @ wanted) / (own @ own)
    _, sizes, mixing = np.linalg.svd(decays @ wanted, full_matrices=False)
    kept = np.flatnonzero(sizes > _FAINTEST * np.sqrt(len(at.images)))[:_MOST]
    sums = np.column_stack([first, wanted @ mixing[kept].T / sizes[kept] * np.linalg.norm(weights)])
    return ImageKernels(stack, sums, np.linalg.lstsq(decays @ sums, decays)[0].T)
