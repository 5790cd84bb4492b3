"""The files beside a table: metadata, events, loads and futures. All are read as the table was."""
