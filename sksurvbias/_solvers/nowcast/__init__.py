"""Nowcasts: a model of the reporting triangle, and limits that are scaled to its own past errors."""
