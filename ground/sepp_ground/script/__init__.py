"""The script language: lines of text to checked statements, and statements to a session."""
