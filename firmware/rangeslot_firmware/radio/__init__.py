"""The radio chips, behind `interface`. Only a chip's own folder knows its registers."""
