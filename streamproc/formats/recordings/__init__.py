"""SigMF, WAV and raw sample files."""
