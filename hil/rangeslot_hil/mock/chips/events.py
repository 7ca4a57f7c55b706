"""The bits of SYS_STATUS that have the same place and meaning in both chips, under the DW1000's names."""

IRQS, CPLOCK, TXFRB, TXPRS, TXPHS, TXFRS = 1, 1 << 1, 1 << 4, 1 << 5, 1 << 6, 1 << 7
RXPRD, RXSFDD, LDEDONE, RXPHD, RXPHE, RXDFR, RXFCG = 1 << 8, 1 << 9, 1 << 10, 1 << 11, 1 << 12, 1 << 13, 1 << 14
RXFCE, RXRFSL, RXRFTO, LDEERR, RXOVRR, RXPTO = 1 << 15, 1 << 16, 1 << 17, 1 << 18, 1 << 20, 1 << 21
RXSFDTO, HPDWARN, AFFREJ = 1 << 26, 1 << 27, 1 << 29

TX_FLAGS = TXFRB | TXPRS | TXPHS | TXFRS
RX_PROGRESS = RXPRD | RXSFDD | RXPHD
RX_GOOD = RX_PROGRESS | LDEDONE | RXDFR | RXFCG
RX_FLAGS = RX_GOOD | RXPHE | RXFCE | RXRFSL | LDEERR | RXSFDTO | AFFREJ | RXRFTO | RXPTO
LINK_ERRORS = (RXPHE, RXRFSL, RXFCE, RXSFDTO)
FLAGS_BEFORE = {  # what a frame has raised by the time that it fails
    RXSFDTO: RXPRD,
    RXPHE: RXPRD | RXSFDD,
    RXRFSL: RX_PROGRESS,
    RXFCE: RX_PROGRESS | LDEDONE | RXDFR,
}

# The offset in DIG_DIAG of the counter for each event.
COUNTERS = {
    **{RXPHE: 0x04, RXRFSL: 0x06, RXFCG: 0x08, RXFCE: 0x0A, AFFREJ: 0x0C, RXOVRR: 0x0E},
    **{RXSFDTO: 0x10, RXPTO: 0x12, RXRFTO: 0x14, TXFRS: 0x16, HPDWARN: 0x18},
}
