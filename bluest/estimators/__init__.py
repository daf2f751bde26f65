"""The methods, as sequential code that asks a `Source` for samples."""
