"""The Rangeslot protocol: what boards say on the air (`air`) and to the host (`wire`), defined with construct."""

__all__ = ["VERSION"]

VERSION = 1
