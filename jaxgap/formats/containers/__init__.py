"""From a path to text, through any compression, encoding or workbook."""
