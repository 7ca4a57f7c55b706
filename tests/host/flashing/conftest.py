from workbench import desk

__all__ = ["desk"]
