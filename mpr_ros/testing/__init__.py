"""Helpers for tests of your own closed loop. They need neither pytest nor launch."""

from mpr_ros.testing.watcher import LoopWatcher

__all__ = ["LoopWatcher"]
