def remove(files: list[bytes], folder: bytes | None = None) -> bool:
    """Unlink the files and then the folder. False if one of them is still there."""

def write_at(descriptor: int, data: bytes, offset: int) -> None:
    """Write all the data, keeping the GIL: for one line of the journal, handing it over costs more than the write."""
