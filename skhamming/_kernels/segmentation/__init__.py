"""The compiled sweep of HDPHSMM and StickyHDPHMM."""
