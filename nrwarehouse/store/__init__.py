"""The warehouse file: connections, transactions and the catalog. Nothing else writes to it."""
