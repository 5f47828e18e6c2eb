"""The sections of a RAW file and the fields of their records, by revision, in PSS/E's names."""

FIRST_REVISION, LAST_REVISION = 29, 35

# Each with the pattern by which a comment such as "BEGIN LOAD DATA" names it.
SECTIONS = {
    "bus": "bus",
    "load": "load",
    "fixed shunt": "fixed",
    "generator": "generator",
    "branch": "branch|non.?transformer",
    "switching device": "(system )?switching device",
    "transformer": "transformer(?! imp)",
    "area": "area",
    "two-terminal DC": "two.terminal",
    "VSC DC line": "vsc|voltage source",
    "impedance correction": "(transformer )?impedance corr",
    "multi-terminal DC": "multi.terminal",
    "multi-section line": "multi.section",
    "zone": "zone",
    "inter-area transfer": "inter.?area",
    "owner": "owner",
    "FACTS device": "facts",
    "switched shunt": "switched shunt",
    "GNE device": "gne",
    "induction machine": "induction",
    "substation": "substation",
}
SINCE = {
    "fixed shunt": 31,
    "GNE device": 32,
    "induction machine": 33,
    "switching device": 34,
    "substation": 34,
}
# A longer record belongs to another section: a 0 is missing, or there is one too many.
MOST_FIELDS = {
    "bus": 13,
    "load": 18,
    "fixed shunt": 5,
    "area": 5,
    "multi-section line": 13,
    "zone": 2,
    "inter-area transfer": 4,
    "owner": 2,
}


def section_order(revision: int) -> list[str]:
    order = [name for name in SECTIONS if revision >= SINCE.get(name, 0)]
    if revision < 31:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


def field_names(revision: int) -> dict[str, list[str]]:
    """By kind of line, as far as its last field that is read."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if revision >= first else before

    rates = " ".join(f"RATE{k}" for k in range(1, 13 if revision >= 34 else 4))
    lines = {
        "bus": "I NAME BASKV IDE "
        + since(31, "AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO", "GL BL AREA ZONE VM VA"),
        "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ "
        + since(34, "OWNER SCALE INTRPT DGENP DGENQ DGENF"),
        "fixed shunt": "I ID STATUS GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT "
        f"RMPCT PT PB {since(35, 'BASLOD')} O1 F1 O2 F2 O3 F3 O4 F4 WMOD WPF",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {rates} GI BI GJ BJ STAT",
        "switching device": f"I J CKT X {rates} STAT",
        "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT "
        + since(34, "O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD"),
        "impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "winding": f"WINDV NOMV ANG {rates} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB",
        "area": "I ISW",
        "two-terminal DC": "NAME MDC RDC SETVL VSCHD VCMOD RCOMP",
        "converter": "IP NB ANMX ANMN RC XC EBAS TR TAP TMX TMN STP IC "
        f"{since(35, 'ND')} IF IT ID XCAP",
        "VSC DC line": "NAME MDC RDC",
        "VSC converter": "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ "
        f"REMOT {since(35, 'NREG')} RMPCT",
        "multi-section line": "I J ID",
        "switched shunt": f"I {since(35, 'ID')} MODSW {since(32, 'ADJM STAT')} VSWHI VSWLO SWREM "
        f"{since(35, 'NREG')} {since(30, 'RMPCT')} RMIDNT BINIT",
    }
    return {kind: names.split() for kind, names in lines.items()}
