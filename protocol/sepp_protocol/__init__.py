"""What crosses the link: the mission database, PUS packets, the product and transports."""
