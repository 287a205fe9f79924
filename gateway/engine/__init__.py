"""The live gateway: the process image, the step, alarms and outputs."""
