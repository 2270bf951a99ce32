"""MF trunks toward a PSAP: spill formats, the line machine and trunk groups."""
