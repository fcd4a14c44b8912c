"""The first tier: textbook elimination, traced into a kernel for each small order."""
