"""PowSyBl's networks, and the XIIDM, CGMES and UCTE files that pypowsybl opens."""
