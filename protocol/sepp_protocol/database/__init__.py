"""The declarations of the mission database. `sepp_protocol.mission` is the way to use them."""
