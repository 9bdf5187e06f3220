"""Operations: scripts, commanding, the packet archive, product assembly and reports."""
