"""MATPOWER cases: `.m` files, whose statements are applied without running them, and `.mat` files."""
