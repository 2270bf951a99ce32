"""ANSI ISUP over M3UA: calls to and from another 9-1-1 tandem (NENA 03-003)."""
