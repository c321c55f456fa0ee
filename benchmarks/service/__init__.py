"""The server under load from another process, beside two baselines."""
