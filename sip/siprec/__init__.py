"""What a recording client sends (RFC 7866): metadata, and streams of audio and text."""
