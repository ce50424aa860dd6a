"""Total variation restores scikit-image's photograph from noise, with half of its pixels missing."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

import splitmodel as sm


def main(small=False):
    side = 32 if small else 256
    clean = transform.resize(data.camera() / 255, (side, side))
    rng = np.random.default_rng(0)
    seen = rng.random(clean.shape) < 0.5
    damaged = seen * (clean + 0.05 * rng.normal(size=clean.shape))

    X = sm.Variable(clean.shape, bounds=[0, 1])
    problem = sm.Problem(sm.Minimize(0.5 * sm.sum_squares(X[seen] - damaged[seen]) + 0.02 * sm.tv(X)))
    problem.solve(tol=1e-4)  # finer than the eye can see
    print(problem.result)

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
    for ax, (title, image) in zip(
        axes, {"original": clean, "damaged": damaged, "restored": X.value}.items(), strict=True
    ):
        error = np.sqrt(np.mean((image - clean) ** 2))
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(f"{title}, {-20 * np.log10(error):.1f} dB" if error else title)
        ax.axis("off")
    figure.savefig("image_restoration.png", dpi=90)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
