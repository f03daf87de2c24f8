"""From fluence to dose: the pencil-beam model."""
