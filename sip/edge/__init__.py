"""What stands between the network and the workers: sockets, transactions and one relay for each call."""
