"""What a survey comes to: the verdict of the two standards."""

from ..standards import summary, view

__all__ = ["summary", "view"]
