"""The grid: the OpenDSS plant, network matrices, batch power flow and linear models."""
