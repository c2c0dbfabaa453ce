"""Our own nonlinear power flows, on the feeder's admittance matrices."""
