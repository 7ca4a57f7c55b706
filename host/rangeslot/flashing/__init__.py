"""Finds boards, and puts MicroPython and the firmware on them. Nothing here is public: use the command line."""

__all__: list[str] = []
