"""From a file, a table or a device's volts to a result."""
