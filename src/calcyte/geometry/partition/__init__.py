"""Sharing a mesh among the ranks, collecting it again, and refining it in parallel."""

from calcyte.geometry.partition.ranks import bisect, partitioned_by

__all__ = ["bisect", "partitioned_by"]
