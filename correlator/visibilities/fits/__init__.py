"""FITS-IDI (AIPS Memo 114), with the conventions of difx2fits."""
