"""The `emulator` engine: a real MicroPython image on an emulated RP2040. See docs/emulator.md."""
