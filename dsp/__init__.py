"""The signal path: G.711, tones, detectors, audio rings and the span pump."""
