"""What audio and text streams share: packets, ports, keys, and whose packets to believe."""
