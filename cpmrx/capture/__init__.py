"""Files: SigMF, WAV and raw samples behind one reader and one writer, and the small files beside them."""
