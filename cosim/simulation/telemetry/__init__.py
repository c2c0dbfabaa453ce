"""What lies between the feeder and its controller: meters, links and the commands on them."""
