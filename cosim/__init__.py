"""Does this controller keep this feeder within its limits when EV charging is attacked?"""
