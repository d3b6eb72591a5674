"""The stated limits. Each is far above real use, and the message of a refusal names it."""

MEGABYTE = 1_000_000

MAIN_FILE_BYTES = 16 * MEGABYTE
TEMPLATE_BYTES = 256 * MEGABYTE
OUTPUT_BYTES = 1000 * MEGABYTE
VARIABLES = 10_000
EVALUATIONS = 1_000_000_000
BATCH = 1_000_000
REPLICATIONS = 100_000
WORKERS = 4096


def megabytes(size: int) -> str:
    return f"{size // MEGABYTE:,} MB"
