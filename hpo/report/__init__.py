"""A run → `analysis` → `figures` → `page`. `build.write_report` does it all."""
