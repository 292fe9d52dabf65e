"""What runs leave behind: records, HDF5 files, tables and pictures."""
