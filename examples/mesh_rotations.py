"""Draw the rotation of each triangle in a swirled mesh, from one polar_factor call."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

import fastns


def edges(corners):
    """For each triangle, two of its edges as the columns of a matrix."""
    return (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="mesh_rotations.png")
    output = parser.parse_args().output

    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 25)] * 2))
    triangles = Triangulation(x, y).triangles
    swirled = (x + 1j * y) * np.exp(1.2j * np.exp(-3 * (x**2 + y**2)))
    rest, moved = np.c_[x, y], np.c_[1.5 * swirled.real, swirled.imag]

    gradients = edges(moved[triangles]) @ fastns.inv(edges(rest[triangles]))
    rotations = fastns.polar_factor(gradients)
    angles = np.degrees(np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0]))

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.add_subplot(aspect="equal", xticks=[], yticks=[])
    mesh = ax.tripcolor(*moved.T, triangles, facecolors=angles, edgecolors="w", lw=0.2)
    figure.colorbar(mesh, label="rotation, in degrees")
    figure.savefig(output, dpi=80)
    print(f"{len(triangles)} triangles, turned by up to {angles.max():.0f} degrees")


if __name__ == "__main__":
    main()
