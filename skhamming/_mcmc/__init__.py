"""What every estimator shares: running chains, their draws and diagnostics."""
