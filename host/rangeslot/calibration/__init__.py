"""Finds boards' antenna delays from known distances, and stores them. Nothing here is public: use the command line."""

__all__: list[str] = []
