"""Closes any set of loudspeaker directions into a mesh of triangles around the listener."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .native.arrays import Array

_WIDEST_GAP = np.cos(np.radians(80))  # an empty cap of a larger radius gets an imaginary vertex
_SAME_PLANE = np.cos(np.radians(1.0))
_SAME_GAP = np.cos(np.radians(15))


class Triangulation(NamedTuple):
    vertices: Array  # (vertices, 3): the loudspeakers first, then those that only guide panning
    triangles: Array  # (triangles, 3) vertex numbers
    corners: Array  # (vertices, points): a face's middle as a mix of real and imaginary points
    downmix: Array  # (points, loudspeakers): who plays each point's signal


def triangulate(directions: Array, imaginary: Array | None = None) -> Triangulation:
    """Triangles over distinct unit vectors (n, 3), and over `imaginary` ones if any are given.

    Large gaps get an imaginary vertex, which its real neighbours share. A face with more than
    three corners gets one in its middle, since cutting it along a diagonal would be lopsided.
    """
    from scipy.spatial import ConvexHull

    real = len(directions)
    points = np.vstack([directions, np.reshape([] if imaginary is None else imaginary, (-1, 3))])
    while np.linalg.matrix_rank(points - points[0], tol=1e-3) < 3:
        points = np.vstack([points, _out_of_plane(points)])
    while ((hull := ConvexHull(points)).equations[:, 3] > -_WIDEST_GAP).any():
        points = np.vstack([points, _gap_centres(hull.equations)])

    faces = _flat_faces(hull.equations[:, :3], hull.neighbors, hull.simplices)
    downmix = list(np.eye(real))
    for vertex in range(real, len(points)):
        around = np.concatenate([np.ravel(face) for face in faces if vertex in face])
        plays = np.isin(np.arange(real), around) | (around >= real).all()
        downmix.append(plays / np.sqrt(plays.sum()))

    mixes, triangles = list(np.eye(len(points))), []
    for face in faces:
        if len(face) == 1:
            triangles.append(face[0])
            continue
        corners = np.unique(face)
        edges = np.sort(face[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        triangles += [np.append(edge, len(mixes)) for edge in edges[uses == 1]]
        # The plain mean, left inside the sphere, keeps the velocity vector on the source.
        mixes.append(np.mean([mixes[corner] for corner in corners], axis=0))
    return Triangulation(mixes @ points, np.array(triangles), np.array(mixes), np.array(downmix))


def point_gains(mesh: Triangulation, directions: Array) -> Array:
    """Unit-energy gains (directions, points) of the real and imaginary points, before downmix."""
    inverses = np.linalg.inv(mesh.vertices[mesh.triangles].transpose(0, 2, 1))
    candidates = inverses @ directions.T
    found = candidates.min(axis=1).argmax(axis=0)
    corner_gains = np.maximum(candidates[found, :, np.arange(len(directions))], 0)
    gains = np.einsum("dc,dcp->dp", corner_gains, mesh.corners[mesh.triangles[found]])
    return gains / np.linalg.norm(gains, axis=1, keepdims=True)


def _out_of_plane(points: Array) -> Array:
    """Directions that give depth to points in one plane: the poles, where they will do."""
    if len(points) == 1:
        return -points
    flat = points if len(points) == 2 else points - points[0]
    rank = np.linalg.matrix_rank(flat, tol=1e-3)
    normals = np.linalg.svd(flat)[2][rank:]
    upward = normals.T @ normals[:, 2]
    normal = upward / np.linalg.norm(upward) if np.linalg.norm(upward) > 1e-3 else normals[0]
    return np.array([side for side in (normal, -normal) if (points @ side).max() < _WIDEST_GAP])


def _gap_centres(planes: Array) -> Array:
    """The middle of the widest gap, and of those as wide, so that symmetry is kept."""
    widest = planes[planes[:, 3] > planes[:, 3].max() - 1e-6, :3]
    centres = []
    while len(widest):
        near = widest @ widest[0] > _SAME_GAP
        centre = widest[near].mean(axis=0)
        if abs(centre[2]) > _SAME_GAP:
            centre = np.array([0, 0, centre[2]])
        centres.append(centre / np.linalg.norm(centre))
        widest = widest[~near]
    return np.unique(centres, axis=0)  # two gaps can both lead to a pole


def _flat_faces(normals: Array, neighbours: Array, triangles: Array) -> list[Array]:
    """The hull's triangles, grouped where neighbours lie in one plane."""
    group = np.full(len(triangles), -1)
    for seed in range(len(triangles)):
        pending = [seed]
        while pending:
            triangle = pending.pop()
            if group[triangle] < 0 and normals[triangle] @ normals[seed] > _SAME_PLANE:
                group[triangle] = seed
                pending += list(neighbours[triangle])
    return [triangles[group == seed] for seed in np.unique(group)]
