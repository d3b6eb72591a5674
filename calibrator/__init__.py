"""Fit any simulator to measurements. The names listed in `__all__` are the whole public interface."""

__version__ = "0.1.0"
